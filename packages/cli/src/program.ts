import { VERSION } from "@certctl/core/version";
import { Command } from "commander";
import { account } from "./commands/account.ts";
import { alerts } from "./commands/alerts.ts";
import { ca } from "./commands/ca/index.ts";
import { check } from "./commands/check.ts";
import { config } from "./commands/config.ts";
import { daemon } from "./commands/daemon.ts";
import { exportCertificate } from "./commands/export.ts";
import { importFrom } from "./commands/import.ts";
import { inspect } from "./commands/inspect.ts";
import { install } from "./commands/install.ts";
import { issue } from "./commands/issue.ts";
import { list } from "./commands/list.ts";
import { remove } from "./commands/remove.ts";
import { renew } from "./commands/renew.ts";
import { revoke } from "./commands/revoke.ts";
import { rollback } from "./commands/rollback.ts";
import { schedule } from "./commands/schedule.ts";
import { show } from "./commands/show.ts";
import { sign } from "./commands/sign.ts";
import { store } from "./commands/store.ts";
import { uninstall } from "./commands/uninstall.ts";
import { examples } from "./define.ts";
import { printable } from "./terminal/text.ts";

const COMMANDS = [
  issue,
  install,
  renew,
  list,
  show,
  config,
  rollback,
  uninstall,
  remove,
  revoke,
  sign,
  exportCertificate,
  inspect,
  check,
  daemon,
  schedule,
  alerts,
  ca,
  account,
  store,
  importFrom,
];

export function buildProgram(): Command {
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
    .option("-q, --quiet", "print no progress, and nothing but failures where there is no data to print")
    .option("-v, --verbose", "print every step")
    .exitOverride()
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      outputError: (text, write) =>
        write(
          printable(text)
            .replace(/^error: (.)/, (_, first) => `✗ ${first.toUpperCase()}`)
            .replace(/\n(?!$)/g, "\n  "),
        ),
    })
    .showHelpAfterError("  Add --help to see the options and an example.")
    .addHelpText(
      "after",
      examples([
        "certctl issue --acme example.com www.example.com --nginx",
        "certctl ca init && certctl issue api.internal",
      ]),
    );
  for (const define of COMMANDS) define(program);
  return program;
}
