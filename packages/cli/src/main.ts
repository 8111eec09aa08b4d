import { CommanderError } from "commander";
import { buildProgram } from "./program.ts";
import { Output } from "./terminal/output.ts";

// A reader that has gone away, as `head` does, is no reason to abandon a deploy.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

buildProgram(process.argv[2])
  .then((program) => program.parseAsync())
  .catch((error: unknown) => {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 1 ? 2 : error.exitCode;
    if (error.exitCode === 0 || !process.argv.includes("--json")) return;
    const message =
      error.code === "commander.help" ? "A command is missing" : error.message.replace(/^error: /, "");
    new Output({ json: true }).result({ error: { code: "INVALID_OPTION", message, hint: "See --help." } });
  });
