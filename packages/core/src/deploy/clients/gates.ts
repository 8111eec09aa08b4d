import { dirname, join } from "node:path";
import type { TargetFinding } from "../../api/targets.ts";
import type { Host } from "../../host/host.ts";
import { snapshotOf } from "../../host/snapshot.ts";
import { casOf, type Target } from "../../model/binding.ts";
import type { FileRole } from "../../seams/adapter.ts";
import type { Gate } from "../../seams/gate.ts";
import { shellQuote } from "../../system/process.ts";
import { DAY } from "../../system/time.ts";
import { type Certificate, certificateFromPem, isSelfSigned, labelOf } from "../../x509/certificate.ts";
import { formatSubject } from "../../x509/subject.ts";
import type { Destination } from "../plan.ts";
import { contentsIn, crlHeadsIn, isMarker } from "./ca-files.ts";
import type { TrustedCa } from "./trusted-ca.ts";

/** How long before a CRL ends it is warned of. */
const NOTICE = 2 * DAY;

// What a server's configuration and its CA files say about who gets in. Files are judged by what they hold,
// so a copy of our root that the user has made counts as much as the bundle that we write.

/** A gate that admits clients of one of our CAs. */
export interface Guard {
  gate: Gate;
  ca: TrustedCa;
  /** The targets that have one of its files. */
  keepers: Destination[];
  /** The target under which its faults are reported. */
  owner: Destination;
}

export class GateReader {
  readonly #host: Host;
  readonly #label: string;
  readonly #holders: readonly Destination[];
  /** By real path, what the files that are to be written will hold. */
  readonly #planned: ReadonlyMap<string, string>;
  readonly #kept: ReadonlySet<string>;

  /** `holders` are the server's targets. `kept` are the CA files that any target on this host keeps. */
  constructor(
    host: Host,
    label: string,
    holders: readonly Destination[],
    kept: readonly string[],
    planned: readonly { path: string; content: string }[],
  ) {
    // Many gates name the same files.
    this.#host = snapshotOf(host);
    this.#label = label;
    this.#holders = holders;
    this.#kept = new Set(kept.map((path) => this.#host.realPath(path)));
    this.#planned = new Map(planned.map(({ path, content }) => [this.#host.realPath(path), content]));
  }

  guardsOf(gates: readonly Gate[], cas: readonly TrustedCa[]): Guard[] {
    const byName = new Map(this.#holders.flatMap((each) => each.outline.names.map((name) => [name, each])));
    return cas.flatMap((ca) => {
      const keys = ca.certificates.map((pem) => certificateFromPem(pem).spki);
      const isOurs = ({ spki }: Certificate) => keys.some((key) => key.equals(spki));
      return gates.flatMap((gate): Guard[] => {
        const files = [...gate.caFiles, ...(gate.otherCaFiles ?? [])];
        if (!files.some((path) => this.#contents(path).certificates.some(isOurs))) return [];
        const keepers = [
          ...new Set([...files, gate.crlFile ?? []].flat().flatMap((path) => this.#keepersOf(path))),
        ];
        const served = byName.get(gate.listeners[0]?.serverName ?? "");
        const owner =
          (served && keepers.includes(served) ? served : keepers[0]) ?? served ?? this.#holders[0];
        return owner ? [{ gate, ca, keepers, owner }] : [];
      });
    });
  }

  /** Whether we write this file. */
  keeps(path: string | undefined): boolean {
    return path !== undefined && this.#kept.has(this.#host.realPath(path));
  }

  /** Why a revoked client would get in at this gate. */
  async faultOf(guard: Guard): Promise<TargetFinding | undefined> {
    const unchecked = this.keeps(guard.gate.crlFile) ? undefined : await this.#uncheckedCrl(guard);
    return (
      unchecked ?? ((await guard.ca.hasRevokedClients()) ? this.lastingSessionsAt(guard.gate) : undefined)
    );
  }

  lastingSessionsAt({ sessions, place }: Gate): TargetFinding | undefined {
    if (!sessions || this.keeps(sessions.endedBy)) return undefined;
    return {
      severity: "critical",
      message: `A revoked client can resume its TLS session at ${place}, because of ${sessions.cause}`,
      hint: `${sessions.fix}, and reload ${this.#label}.`,
    };
  }

  async #uncheckedCrl({ gate, ca, keepers, owner }: Guard): Promise<TargetFinding | undefined> {
    const { place, crlFile, caFiles } = gate;
    const own = [owner, ...keepers].filter(
      (each) => keepers.includes(each) && casOf(each.target).includes(ca.name),
    );
    const ours = own.map(({ target }) => pathOf(target, "crl")).find(Boolean);
    if (!ours && !(await ca.hasRevokedClients())) return undefined;
    if (crlFile && !ours && this.#listsAll(crlFile, ca)) return undefined;

    const { outline, target } = own[0] ?? owner;
    const path = ours ?? crlFile ?? join(dirname(target.files[0]?.path ?? ""), "clients.crl");
    const others = this.lackingCrl(gate, path, ca);
    const steps = [
      !ours && `Run \`${installCommand(outline.name, target, path, ca.name)}\`.`,
      others && `Add a CRL from ${others} to the end of ${path}, or its clients will be refused.`,
      path !== crlFile && `${gate.howToLoad(path)}, and reload ${this.#label}.`,
    ];
    const lack = ours ? `does not load ${ours}` : `has no current CRL of the CA ${ca.name}`;
    return {
      severity: "critical",
      message: `${capital(place)} verifies clients with ${caFiles.join(", ")} but ${lack}, so revoked clients get in`,
      hint: steps.filter(Boolean).join(" "),
    };
  }

  /** With a CRL file, a server refuses every client of a CA that has no current CRL in it. */
  lockOutAt({ gate, ca }: Guard): TargetFinding | undefined {
    const { crlFile, place } = gate;
    if (!crlFile || !this.keeps(crlFile)) return undefined;
    const others = this.lackingCrl(gate, crlFile);
    const soon = others ? undefined : this.#lackingCrl(gate, crlFile, ca.certificates, NOTICE);
    if (!others && !soon) return undefined;
    return {
      severity: "warning",
      message: others
        ? `${capital(place)} trusts ${others}, but refuses its clients, as ${crlFile} has no current CRL from it`
        : `${capital(place)} will soon refuse the clients of ${soon}, whose CRL in ${crlFile} is about to end`,
      hint: `Add that CA's current CRL to the end of ${crlFile}, where certctl keeps it, and run \`certctl renew\`.`,
    };
  }

  /** The CAs of a gate that have no current CRL in this file, by name. Those of `except` are sure to get one. */
  lackingCrl(gate: Gate, crlFile: string, except?: TrustedCa): string | undefined {
    return this.#lackingCrl(gate, crlFile, except?.certificates ?? [], 0);
  }

  /** A CRL counts as ended `notice` early, but only in the last sixth of its life. */
  #lackingCrl(
    { caFiles }: Gate,
    crlFile: string,
    ours: readonly string[],
    notice: number,
  ): string | undefined {
    const now = Date.now();
    const trusted = caFiles
      .flatMap((path) => this.#contents(path).certificates)
      .filter(
        (each) =>
          each.notAfter > now &&
          !isMarker(each) &&
          !ours.includes(each.pem) &&
          (each.isCa || isSelfSigned(each)),
      );
    const covered = this.#host.once(`CRL issuers ${notice} ${crlFile}`, () => {
      const heads = crlHeadsIn(this.#text(crlFile)).filter(
        ({ thisUpdate, nextUpdate = Infinity }) =>
          nextUpdate - Math.min(notice, (nextUpdate - thisUpdate) / 6) > now,
      );
      return new Set(heads.map(({ issuer }) => formatSubject(issuer)));
    });
    const names = [
      ...new Set(
        trusted
          .filter(({ subject }) => !covered.has(formatSubject(subject)))
          .map(({ subject }) => labelOf(subject)),
      ),
    ];
    return (
      names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${names.length - 3} more` : "") || undefined
    );
  }

  /** Whether a CRL file that someone else writes has all of a CA's revocations. */
  #listsAll(path: string, ca: TrustedCa): boolean {
    return this.#host.once(`lists ${path} ${ca.name}`, () => {
      const serials = (input: Buffer | string) =>
        contentsIn(input).crls.flatMap(({ entries }) => entries.map(({ serial }) => serial));
      const listed = new Set(serials(this.#text(path)));
      return serials(ca.crls()).every((serial) => listed.has(serial));
    });
  }

  #keepersOf(path: string): Destination[] {
    const real = this.#host.realPath(path);
    return this.#host.once(`keepers ${real}`, () =>
      this.#holders.filter(
        ({ target }) =>
          target.ca !== undefined && target.files.some((file) => this.#host.realPath(file.path) === real),
      ),
    );
  }

  #contents(path: string): ReturnType<typeof contentsIn> {
    return this.#host.once(`CA file ${path}`, () => contentsIn(this.#text(path)));
  }

  #text(path: string): Buffer | string {
    return (
      this.#planned.get(this.#host.realPath(path)) ??
      this.#host.readPart(path, 0, this.#host.stat(path)?.size ?? 0)
    );
  }
}

export function pathOf({ files }: Target, wanted: FileRole): string | undefined {
  return files.find(({ role }) => role === wanted)?.path;
}

/** The command that has a target keep a CRL file. */
export function installCommand(name: string, target: Target, crlFile: string, ca: string): string {
  const folder = target.type === "files" ? ["--dir", dirname(target.files[0]?.path ?? "")] : [];
  const cas = [...new Set([...casOf(target), ca])].flatMap((each) => ["--ca", each]);
  return `certctl install ${[name, target.type, ...folder, "--crl-file", crlFile, ...cas].map(shellQuote).join(" ")}`;
}

function capital(text: string): string {
  return text.replace(/^the /, "The ");
}
