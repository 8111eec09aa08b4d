import { dirname } from "node:path";
import type { Host, TargetFile, Usage } from "@certctl/core/adapter";
import type { Bind, ClientOptions, Config, Crt } from "./config/model.ts";
import { filesIn, isTrustedFromDirectory } from "./config/paths.ts";
import type { Slot } from "./inventory.ts";
import { quote } from "./render.ts";

/** How a bind verifies the clients that are shown one of its certificates. */
interface Check {
  bind: Bind;
  crt: Crt;
  options: ClientOptions;
}

/** Which binds verify clients, and with which CA and CRL files. No handshake of ours shows that. */
export class ClientChecks {
  readonly #host: Host;
  readonly #checks: Check[];
  /** By CA or CRL file, which many certificates may share. */
  readonly #users = new Map<string, Check[]>();

  constructor(config: Config) {
    this.#host = config.host;
    this.#checks = config.binds
      .filter(({ ssl }) => ssl)
      .flatMap((bind) =>
        bind.crts.map((crt) => ({ bind, crt, options: { ...bind.clients, ...crt.clients } })),
      )
      .filter(({ options }) => options.verify === "required" || options.verify === "optional");
  }

  /** Set when clients are verified with a target's CA file but without its CRL. `slots` hold its certificate. */
  unusedCrl(files: readonly TargetFile[], slots: Slot[]): Usage["restartFault"] {
    const ca = files.find(({ role }) => role === "ca-bundle" || role === "root")?.path;
    const crl = files.find(({ role }) => role === "crl")?.path;
    if (!ca || !crl) return undefined;
    const checking = new Set(this.#usersOf(crl, "crl-file"));
    const check = this.#usersOf(ca, "ca-file", "ca-verify-file").find((each) => {
      const loaded = each.options["crl-file"];
      // A file that we cannot name may be the right one. That is a doubt, not a fault.
      if (checking.has(each) || loaded?.length === 0) return false;
      // Another certificate may share the CA file and be given a CRL file of its own.
      return !loaded || checking.size === 0 || slots.some(({ crt }) => crt === each.crt);
    });
    return check && describe(check, ca, crl);
  }

  #usersOf(path: string, ...options: Exclude<keyof ClientOptions, "verify">[]): Check[] {
    const key = [path, ...options].join("\0");
    const known = this.#users.get(key);
    if (known) return known;
    const named = (check: Check) => options.flatMap((option) => check.options[option] ?? []);
    const ours = [...new Set(this.#checks.flatMap(named))].filter((each) => leadsTo(this.#host, each, path));
    const users = this.#checks.filter((check) => named(check).some((each) => ours.includes(each)));
    this.#users.set(key, users);
    return users;
  }
}

/** Whether what an option names is this file, a link to it, or a directory that holds either. */
function leadsTo(host: Host, named: string, path: string): boolean {
  const entry = host.entryOf(path);
  const isIt = (each: string) => host.entryOf(each) === entry || host.realPath(each) === host.realPath(path);
  if (!host.stat(named)?.isDirectory()) return isIt(named);
  if (host.realPath(named) === dirname(entry) && isTrustedFromDirectory(entry)) return true;
  return filesIn(host, named).filter(isTrustedFromDirectory).some(isIt);
}

function describe({ bind, crt, options }: Check, ca: string, crl: string): Usage["restartFault"] {
  // The line to fix is the one whose `crl-file` counts, or else the one that turns verification on.
  const own = crt.clients ?? {};
  const isOwnLine = options["crl-file"]
    ? own["crl-file"]
    : (own.verify ?? own["ca-file"] ?? own["ca-verify-file"]);
  const at = isOwnLine ? crt.at : bind.at;
  const change = options["crl-file"]
    ? `Change the crl-file at ${at} to ${quote(crl)}`
    : `Add "crl-file ${quote(crl)}" next to the other TLS options at ${at}${isOwnLine ? " (in a crt-list, inside the brackets)" : ""}`;
  return {
    message: `${at} verifies clients with ${ca} but does not load ${crl}, so revoked clients get in`,
    hint: `${change}, and reload HAProxy.`,
  };
}
