import { CommanderError } from "commander";
import { buildProgram } from "./program.ts";

// A reader that has gone away, as `head` does, is no reason to abandon a deploy.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

// commander's own `help` goes only one level down.
const given = process.argv.slice(2);
const args = given[0] === "help" ? [...given.slice(1), "--help"] : given;

buildProgram(args[0])
  .then((program) => program.parseAsync(args, { from: "user" }))
  .catch(async (error: unknown) => {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 1 ? 2 : error.exitCode;
    if (error.exitCode === 0 || !args.includes("--json")) return;
    const message =
      error.code === "commander.help" ? "A command is missing" : error.message.replace(/^error: /, "");
    const { Output } = await import("./terminal/output.ts");
    new Output({ json: true }).result({ error: { code: "INVALID_OPTION", message, hint: "See --help." } });
  });
