import { VERSION } from "@certctl/core/system";
import { Command } from "commander";
import { examples, printable } from "./terminal/text.ts";

/** In the order of the help. */
const COMMANDS: Record<string, () => Promise<(program: Command) => void>> = {
  scan: async () => (await import("./commands/scan.ts")).scan,
  issue: async () => (await import("./commands/issue.ts")).issue,
  install: async () => (await import("./commands/install.ts")).install,
  apply: async () => (await import("./commands/apply.ts")).apply,
  renew: async () => (await import("./commands/renew.ts")).renew,
  list: async () => (await import("./commands/list.ts")).list,
  show: async () => (await import("./commands/show.ts")).show,
  config: async () => (await import("./commands/config.ts")).config,
  rollback: async () => (await import("./commands/rollback.ts")).rollback,
  reroute: async () => (await import("./commands/reroute.ts")).reroute,
  uninstall: async () => (await import("./commands/uninstall.ts")).uninstall,
  remove: async () => (await import("./commands/remove.ts")).remove,
  revoke: async () => (await import("./commands/revoke.ts")).revoke,
  request: async () => (await import("./commands/request.ts")).request,
  sign: async () => (await import("./commands/sign.ts")).sign,
  export: async () => (await import("./commands/export.ts")).exportCertificate,
  inspect: async () => (await import("./commands/inspect.ts")).inspect,
  check: async () => (await import("./commands/check.ts")).check,
  daemon: async () => (await import("./commands/daemon.ts")).daemon,
  schedule: async () => (await import("./commands/schedule.ts")).schedule,
  alerts: async () => (await import("./commands/alerts.ts")).alerts,
  ca: async () => (await import("./commands/ca/index.ts")).ca,
  account: async () => (await import("./commands/account.ts")).account,
  store: async () => (await import("./commands/store.ts")).store,
  import: async () => (await import("./commands/import.ts")).importFrom,
  completion: async () => (await import("./commands/completion.ts")).completion,
};

/** When the first argument names a command, only that one is loaded. */
export async function buildProgram(first = ""): Promise<Command> {
  const program = new Command("certctl")
    .description(
      "Issues certificates, installs them into nginx and HAProxy, and proves that they are served.",
    )
    .version(VERSION)
    .option(
      "--home <dir>",
      "where state is kept (default: CERTCTL_HOME, /var/lib/certctl or $XDG_DATA_HOME/certctl)",
    )
    .option("--json", "print the result as JSON")
    .option("-q, --quiet", "print no progress and no warnings")
    .option("-v, --verbose", "print every step")
    .exitOverride()
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(asFailure(text)) })
    .showHelpAfterError("  Add --help to see the options and an example.")
    .addHelpText(
      "after",
      examples([
        "certctl issue --acme example.com www.example.com --nginx",
        "certctl ca init && certctl issue api.internal",
      ]),
    );
  for (const [name, load] of Object.entries(COMMANDS)) {
    if (name === first || !(Object.hasOwn(COMMANDS, first) || first === "--version")) (await load())(program);
  }
  return program;
}

/** commander's complaints, in the form of all our others. */
function asFailure(text: string): string {
  return printable(text)
    .replace(/^error: (.)/, (_, first) => `✗ ${first.toUpperCase()}`)
    .replace(/\n(?!$)/g, "\n  ");
}
