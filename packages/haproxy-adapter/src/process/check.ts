import { asUser, authorOf, type ConfigProblem, type Reader } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { runWith } from "../config/environment.ts";
import type { Config } from "../config/model.ts";
import { valuesOf } from "../config/words.ts";
import type { Installation } from "../installation.ts";
import { isWrongKey } from "../pem-file.ts";

const MISSING_FILE = [
  /(unable to stat SSL certificate|Couldn't open the (ca|crl)-file|cannot open the file).*No such file/,
  /cannot open the file '/,
  /No Private Key found in '.*\.key'/,
  // An empty crt directory.
  /no SSL certificate specified for bind/,
];

/** The flags of a start that change what a check accepts (§3 of HAProxy's management guide). */
const SWITCHES = /^-(4|d[rRSVWGekpv])$/;
const FLAGS_WITH_VALUE = ["-L", "-m", "-n", "-N"];

/** `haproxy -c`, with the files, flags, folder, variables and user of the running process. */
export async function checkConfig(installation: Installation): Promise<ConfigProblem | undefined> {
  const { host, program, paths, instance, config, reader } = installation;
  if (!program) throw noProgram();
  const started = instance?.args ?? [];
  // A check runs the configuration's Lua. Unless root runs that already, it runs as whoever could write it.
  const author = instance?.uid === 0 ? undefined : authorOf(host, paths);
  if (author && !host.findProgram("setpriv")) return mismatchedPair(config);
  const result = await runAs(reader ?? author, installation, [
    program,
    "-c",
    ...(instance?.isMaster ? ["-W"] : []),
    ...started.filter((arg) => SWITCHES.test(arg)),
    ...FLAGS_WITH_VALUE.flatMap((flag) => valuesOf(started, flag).flatMap((value) => [flag, value])),
    ...paths.flatMap((path) => ["-f", path]),
  ]);
  // The author need not be who runs it, and so may lack the right to read a key.
  const isUndecided = author && !reader && /Permission denied|cannot open the file/.test(result.stderr);
  if (result.ok || isUndecided) return mismatchedPair(config);
  const output = alertsIn(`${result.stdout}\n${result.stderr}`) || `haproxy -c ${result.ending}`;
  return { output, missingFile: MISSING_FILE.some((pattern) => pattern.test(output)) };
}

function runAs(
  user: Pick<Reader, "uid" | "gids"> | undefined,
  { host, variables, cwd }: Installation,
  command: string[],
) {
  const folder = host.stat(cwd) ? cwd : "/";
  const become = user && process.geteuid?.() === 0 ? asUser(host, user.uid, user.gids) : [];
  if (become.length === 0) return runWith(host, variables, command, folder);
  // That user can read the environment of the check, and ours may hold secrets.
  const withheld = Object.keys(process.env).map((name) => [name, undefined] as const);
  return runWith(host, new Map([...withheld, ...variables]), [...become, ...command], folder);
}

/** HAProxy accepts a `key` option that names the wrong key, and then fails every handshake. */
function mismatchedPair({ host, crts }: Config): ConfigProblem | undefined {
  const crt = crts.find(({ path, keyPath }) => keyPath && isWrongKey(host, path, keyPath));
  const fix = "If certctl manages the certificate, install it again, so that both files are written.";
  return (
    crt && { output: `${crt.at}: ${crt.keyPath} is not the key of ${crt.path}. ${fix}`, missingFile: false }
  );
}

export function noProgram(): CertctlError {
  return new CertctlError(
    "SERVER_NOT_FOUND",
    "Cannot find the haproxy program to check the configuration with",
    {
      hint: "Put it on the PATH. For one in a container, give --container NAME.",
    },
  );
}

/** What HAProxy said was wrong, without its notices, and without its warnings when there is worse. */
export function alertsIn(output: string): string {
  const lines = output.split("\n").filter((line) => line.trim() && !line.startsWith("[NOTICE]"));
  const alerts = lines.filter((line) => line.startsWith("[ALERT]"));
  return (alerts.length > 0 ? alerts : lines)
    .slice(0, 10)
    .map((line) => line.replace(/^(\[\w+\])[\s\d/]*\(\d+\) : /, "$1 ").slice(0, 500))
    .join("\n");
}
