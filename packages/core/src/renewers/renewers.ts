import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import type { Host } from "../host/host.ts";
import { describeUser, isTrustedUser } from "../host/trust.ts";
import { pemBlocks } from "../x509/pem.ts";
import { type Claim, namesIn, type RenewerKind, textOf } from "./claim.ts";
import { RENEWERS } from "./kinds.ts";

const MAX_LINKS = 8;
const SCHEDULE_FOLDERS = [
  ...["d", "hourly", "daily", "weekly"].map((each) => `/etc/cron.${each}`),
  "/var/spool/cron",
  "/var/spool/cron/crontabs",
  "/etc/systemd/system",
];

/** The certificates that other ACME clients renew on this host. It only reads their files, and runs nothing. */
export class OtherRenewers {
  readonly #host: Host;
  readonly #searched = new Set<string>();
  readonly #claims: Claim[] = [];
  readonly #byFile = new Map<string, Claim>();
  readonly #byLeaf = new Map<string, Claim>();
  /** How many of the claims are in `#byLeaf`. */
  #read = 0;

  constructor(host: Host) {
    this.#host = host;
    const homes = [homedir(), "/root", ...namesIn(host, "/home").map((user) => join("/home", user))];
    const tables = SCHEDULE_FOLDERS.flatMap((folder) =>
      namesIn(host, folder).map((name) => join(folder, name)),
    );
    const lines = ["/etc/crontab", ...tables]
      .flatMap((path) => textOf(host, path).split("\n"))
      .filter((line) => line.includes(" -") && line.length < 4096 && !/^\s*#/.test(line));
    for (const kind of RENEWERS)
      for (const folder of [
        ...homes.flatMap(kind.folders),
        ...lines.flatMap((line) => kind.folderOption.exec(line)?.[1] ?? []),
      ])
        this.#search(kind, folder);
  }

  /** The program that writes this file, or the file that it links to. */
  ofFile(path: string): Claim | undefined {
    const paths = [path];
    for (let link = this.#host.readLink(path); link && paths.length <= MAX_LINKS; ) {
      const next = resolve(dirname(paths.at(-1) ?? path), link);
      paths.push(next);
      link = this.#host.readLink(next);
    }
    for (const kind of RENEWERS) for (const each of paths) this.#search(kind, kind.folderOf(each));
    const claim = paths.map((each) => this.#byFile.get(each)).find(Boolean);
    return this.#credible(claim, path);
  }

  /** The program that would write over a file of ours. certbot would not: it stops once its links are files. */
  ofOwnFile(path: string): Claim | undefined {
    for (const kind of RENEWERS) this.#search(kind, kind.folderOf(path));
    const claim = this.#credible(this.#byFile.get(path), path);
    return claim?.renewer === "certbot" ? undefined : claim;
  }

  /** The program whose current certificate this file holds a copy of, as its hook would have made. */
  ofCopy(path: string, leaf: Buffer): Claim | undefined {
    for (const claim of this.#claims.slice(this.#read)) {
      const own = leafIn(this.#host, claim.files[0] ?? "");
      if (own) this.#byLeaf.set(own.toString("base64"), claim);
    }
    this.#read = this.#claims.length;
    return this.#credible(this.#byLeaf.get(leaf.toString("base64")), path);
  }

  #search(kind: RenewerKind, folder: string | undefined): void {
    const key = `${RENEWERS.indexOf(kind)} ${folder}`;
    if (!folder?.startsWith("/") || this.#searched.has(key)) return;
    this.#searched.add(key);
    for (const claim of kind.claimsIn(this.#host, folder)) {
      this.#claims.push(claim);
      for (const file of claim.files) this.#byFile.set(file, claim).set(this.#host.entryOf(file), claim);
    }
  }

  /** Any user can write settings that name a file. They count if that user could write the file too. */
  #credible(claim: Claim | undefined, path: string): Claim | undefined {
    const author = claim && this.#host.stat(claim.source)?.uid;
    if (author === undefined) return undefined;
    const owners = [path, dirname(path)].map((each) => this.#host.stat(each)?.uid);
    if (!claim || isTrustedUser(author)) return claim;
    // Their client is their program, which nobody else should run.
    const stop = `As ${describeUser(this.#host, author)}: ${claim.stop}`;
    return owners.includes(author)
      ? { ...claim, renew: claim.renew && `sudo -u '#${author}' ${claim.renew}`, stop }
      : undefined;
  }
}

/** The first certificate in a PEM file, as DER. */
export function leafIn(host: Host, path: string): Buffer | undefined {
  try {
    return pemBlocks(textOf(host, path)).find(({ label }) => label.endsWith("CERTIFICATE"))?.der;
  } catch {
    return undefined;
  }
}

/** The warning for a file of ours that another program writes too. */
export function describeRival(
  { renewer, source, stop }: Claim,
  path: string,
): { message: string; hint: string } {
  return {
    message: `${renewer} still renews ${path} (${source}), so each would replace the other's certificate`,
    hint: stop,
  };
}
