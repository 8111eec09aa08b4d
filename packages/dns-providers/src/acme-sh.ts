// Runs a DNS script of the user's own acme.sh. This relies on its internals, as it has no command for one record.

import { existsSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { solverFailed } from "@certctl/core/dns";
import {
  findProgram,
  invalidOption,
  lastWords,
  MINUTE,
  PRIVATE,
  replaceFile,
  runProgram,
} from "@certctl/core/system";
import { type Credentials, readSmallFile } from "./base/credentials.ts";
import { type Connect, guessZone, type Txt } from "./base/host.ts";

/** acme.sh runs its arguments as a command when it is sourced, so it is given `true`. */
const BRIDGE = `umask 077
set -- true
. "$CERTCTL_ACME_SH"
_initpath
. "$CERTCTL_SCRIPT"
"$CERTCTL_FUNCTION" "$CERTCTL_RECORD_NAME" "$CERTCTL_RECORD_VALUE"`;

/** Variables that would have the shell run something, or acme.sh log secrets or write outside our folder. */
const WITHHELD =
  /^(PATH|HOME|IFS|ENV|PS4|SHELLOPTS|BASH\w*|LD_\w+|CERTCTL_\w+|LE_\w+|_\w+|DEBUG|LOG_\w+|SYS_LOG|OUTPUT_INSECURE|USER_PATH|AUTO_UPGRADE|CERT_HOME|CA_HOME|ACCOUNT_\w+_PATH|HTTP_HEADER|ACME_OPENSSL_BIN)$/;
/** A shorter value, such as a TTL, is no secret, and hiding it would garble the script's messages. */
const SHORTEST_SECRET = 6;

function findInstallation(credentials: Credentials): string {
  const named = credentials.find("LE_WORKING_DIR") ?? process.env.LE_WORKING_DIR;
  const program = findProgram("acme.sh");
  const usual = [
    join(homedir(), ".acme.sh"),
    ...(program ? [dirname(realpathSync(program))] : []),
    "/usr/share/acme.sh",
  ];
  const folders = named ? [named] : usual;
  const found = folders.find((folder) =>
    ["acme.sh", "dnsapi"].every((each) => existsSync(join(folder, each))),
  );
  if (found) return found;
  throw solverFailed(
    `acme.sh and its dnsapi folder are not in ${folders.join(" or ")}`,
    `Install acme.sh, or set LE_WORKING_DIR to its folder in ${credentials.path}.`,
  );
}

export const connect: Connect = async (credentials, _link, settings) => {
  const installation = findInstallation(credentials);
  const name = `dns_${settings.argument?.replace(/^dns_/, "")}`;
  const script = join(installation, "dnsapi", `${name}.sh`);
  if (!existsSync(script))
    throw invalidOption(
      `acme.sh has no ${name}.sh`,
      `Give --dns acme.sh:NAME for a dns_NAME.sh in ${dirname(script)}.`,
    );
  const variables = new Map([...credentials.variables].filter(([key]) => !WITHHELD.test(key)));
  for (const value of variables.values()) if (value.length >= SHORTEST_SECRET) credentials.hide(value);
  const folder = await settings.folder();

  /** Scripts save their variables, and acme.sh runs that file. A saved token could outlive a change of ours. */
  async function forgetSaved(): Promise<void> {
    const path = join(folder, "account.conf");
    if (!existsSync(path)) return;
    const isOurs = (line: string) => variables.has(/^(?:SAVED_)?(\w+)=/.exec(line)?.[1] ?? "");
    const lines = readSmallFile(path).split("\n");
    await replaceFile(path, lines.filter((line) => !isOurs(line)).join("\n"), PRIVATE);
  }

  const run = (verb: "add" | "rm") => async (record: Txt) => {
    const env = {
      ...Object.fromEntries(variables),
      LE_WORKING_DIR: folder,
      LE_CONFIG_HOME: folder,
      DEBUG: "",
      CERTCTL_ACME_SH: join(installation, "acme.sh"),
      CERTCTL_SCRIPT: script,
      CERTCTL_FUNCTION: `${name}_${verb}`,
      CERTCTL_RECORD_NAME: record.name,
      CERTCTL_RECORD_VALUE: record.value,
    };
    await forgetSaved();
    const result = await runProgram(findProgram("bash") ?? "/bin/sh", ["-c", BRIDGE], {
      env,
      cwd: folder,
      timeout: 5 * MINUTE,
    });
    await forgetSaved();
    if (result.ok) return;
    const said = lastWords({
      ...result,
      stdout: credentials.redact(result.stdout),
      stderr: credentials.redact(result.stderr),
    });
    throw solverFailed(
      `acme.sh's ${name}_${verb} ${result.ending} for ${record.name}\n${said}`.trim(),
      `Check the variables in ${credentials.path}. Many scripts call a wrong token "invalid domain".`,
    );
  };

  // A script shares files between its calls, and its zones are not known to us, so one call runs at a time.
  return { lock: () => "acme.sh", zones: guessZone, add: run("add"), remove: run("rm") };
};
