import { asUser, authorOf, type ConfigProblem, type Host } from "@certctl/core/adapter";
import { lastWords } from "@certctl/core/system";
import type { Master } from "./master.ts";
import { identityOf } from "./processes.ts";

/** How nginx words a certificate, key, CA or CRL file that OpenSSL did not find. */
const MISSING_FILE =
  /(cannot load certificate|SSL_CTX_|SSL_load_client_CA_file|X509_LOOKUP_load_file|cannot load CRL).*No such file or directory/;

/** `nginx -t`, with the options and as the user that the running master has. */
export async function checkConfig(
  host: Host,
  program: string,
  file: string,
  prefix: string | undefined,
  master: Master | undefined,
): Promise<ConfigProblem | undefined> {
  const isRoot = process.geteuid?.() === 0;
  // Another user's options or configuration could name a module, so root never runs nginx with them.
  const author = master ? undefined : authorOf(host, [file]);
  const foreign =
    author ?? (isRoot && master && master.uid !== 0 ? identityOf(host, master.pid, "nginx") : undefined);
  const become = foreign ? asUser(host, foreign.uid, foreign.gids) : [];
  if (foreign && become.length === 0) return undefined;
  const options = [
    ...(prefix ? ["-p", `${prefix}/`] : []),
    ...(master?.globals ? ["-g", master.globals] : []),
  ];
  const [command = program, ...args] = [...become, program, "-t", "-c", file, ...options];
  const result = await host.run(command, args);
  if (result.ok) return undefined;

  const faults = result.stderr.split("\n").filter((line) => line.includes("[emerg]"));
  // By "syntax is ok" every certificate has been loaded. Then come the pid file, logs and low ports.
  // The author of a stopped server's configuration need not be who runs it, and so may lack more.
  const onlyLacksPrivilege =
    (!isRoot || foreign) &&
    (author !== undefined || result.stderr.includes("syntax is ok")) &&
    faults.length > 0 &&
    faults.every((line) => /\((1|13): |Permission denied/.test(line));
  // A log that leads to /dev/stderr is ours in this run, and that is a socket, which nobody can open.
  const onlyLacksOutput =
    result.stderr.includes("syntax is ok") &&
    faults.length > 0 &&
    faults.every((line) => /open\(\) ".*" failed \(6: /.test(line));
  if (onlyLacksPrivilege || onlyLacksOutput) return undefined;

  // With its log on stderr, nginx says everything twice.
  const lines = new Set(faults.map((line) => line.replace(/^.*?\[emerg\] (\d+#\d+: )?/, "nginx: [emerg] ")));
  const output = [...lines].join("\n") || lastWords(result) || `nginx -t ${result.ending}`;
  return { output, missingFile: MISSING_FILE.test(output) };
}
