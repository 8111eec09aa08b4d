import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import type { TargetFinding } from "../api/targets.ts";
import { readInput } from "../system/input.ts";
import { DAY, describeTime } from "../system/time.ts";
import { readContents } from "../x509/reader.ts";
import { isWrongUse, withOtherKey } from "./fitness.ts";
import { keyOf, type Spot, type View } from "./look.ts";
import type { Plan } from "./plan.ts";
import { type Client, clientFor, describeListener, type Sighting } from "./probe.ts";

// What a look means for clients. Deploys, `renew` and `check` all come through here.

/** How long before another certificate's end it becomes a warning, unless a sixth of its life is less. */
const NOTICE = 14 * DAY;

export interface Fault {
  /** What is wrong, to follow the server's name. */
  message: string;
  hint?: string;
}

export interface Judgement {
  /** Our own files have made things worse, or are not what is served. A deploy is rolled back. */
  fault?: Fault;
  findings: TargetFinding[];
  /** Clients that lose the site by a change of key type, which is the user's own choice. */
  leftBehind: Set<Client>;
}

/** `before` is the same look from ahead of the change, if there was one. */
export function judge(plan: Plan, views: readonly View[], before: readonly View[] = []): Judgement {
  const earlier = new Map(before.map(({ spot, sightings }) => [keyOf(spot.listener), sightings]));
  const own = clientFor(plan.outline.keyType);
  const findings = new Map<string, TargetFinding>();
  const leftBehind = new Set<Client>();
  const note = (key: string, finding: TargetFinding) => findings.has(key) || findings.set(key, finding);
  const hasSite = new Set(views.filter((view) => showsOnlyOurs(plan, view)).map(({ spot }) => spot.name));
  let fault: Fault | undefined;

  for (const { spot, sightings } of views) {
    const where = describeSpot(spot);
    for (const [client, sighting] of sightings) {
      const leaf = leafOf(sighting);
      if (leaf?.equals(plan.expected.chain[0] ?? Buffer.alloc(0))) continue;
      // Such a client could never have taken our certificate, so only one that is there for it counts.
      const wantsOtherKey = client.endsWith("-only") && client !== own;
      const other = leaf && describeOther(leaf, spot.name);
      const wasServed = leafOf(earlier.get(keyOf(spot.listener))?.get(client));
      const wasOurs = wasServed && plan.expected.previous?.equals(wasServed);
      const isWorse = wasServed && (!other || (other.flaw && !describeOther(wasServed, spot.name)?.flaw));

      if (isWorse && wantsOtherKey && (wasOurs || plan.edit)) leftBehind.add(client);
      else if (isWorse && !(wantsOtherKey && describeOther(wasServed, spot.name)?.lacksName))
        fault ??= lockedOut(plan, client, where, sighting, other?.flaw);
      if (!other) {
        if (
          spot.isMeant &&
          client === "TLS 1.2" &&
          "failure" in sighting &&
          /HANDSHAKE_FAILURE/.test(sighting.failure)
        )
          note("TLS 1.2", {
            severity: "warning",
            message: `TLS 1.2 clients find no cipher that fits its key on ${where}`,
            hint: keyHint(plan),
          });
        continue;
      }
      const file = spot.listener.files?.find((path) => leafIn(path)?.equals(leaf));
      if (!file && plan.expected.previous?.equals(leaf))
        fault ??= { message: `still serves the old certificate to ${client} clients on ${where}` };
      if (spot.name && !(wantsOtherKey && other.lacksName))
        note(
          `${other.fingerprint} ${spot.name}`,
          rival(
            other,
            spot.name,
            `${client === "default" ? "" : `to ${client} clients `}on ${describeListener(spot.listener)}`,
            file,
            hasSite.has(spot.name) && !spot.isMeant ? listenThereToo(spot) : hintFor(plan, spot.name),
          ),
        );
    }
  }

  // On a standby the site's own address is with the other node, so a refusal on the rest means nothing.
  const isStandby = plan.usage.listeners.length === 0 && plan.usage.elsewhere.length > 0;
  for (const name of new Set(isStandby ? [] : views.flatMap(({ spot }) => spot.name ?? []))) {
    const asked = views
      .filter(({ spot }) => spot.name === name)
      .flatMap(({ sightings }) => [...sightings.values()]);
    if (asked.some((each) => "failure" in each && each.spoke) && !asked.some(leafOf))
      note(name, {
        severity: "critical",
        message: `No certificate is shown for ${name}: the handshake is refused`,
        hint: hintFor(plan, name),
      });
  }
  for (const { name, file, where } of plan.usage.unseen ?? []) {
    const leaf = leafIn(file);
    const other =
      leaf && !leaf.equals(plan.expected.chain[0] ?? Buffer.alloc(0)) && describeOther(leaf, name);
    if (other) note(`${other.fingerprint} ${name}`, rival(other, name, where, file, hintFor(plan, name)));
  }
  // With --verify the user has said where it is served, whatever the configuration says.
  const { unused, unverifiable } = plan.usage;
  if (unused && unverifiable) note("unused", { severity: "warning", message: unverifiable, hint: unused });
  if (isWrongUse(plan.outline, plan.usage))
    note("use", {
      severity: "critical",
      message: "It is not for servers, so clients refuse the server that presents it",
      hint: "Replace it with a server certificate.",
    });
  const restart = plan.usage.restartFault ?? otherFiles(plan, views);
  if (restart) note("restart", { severity: "critical", ...restart });
  return { fault, leftBehind, findings: [...findings.values()] };
}

const GIVE_IT_A_SITE =
  "Give that name a site with this certificate (--edit-config does), or issue the certificate without it.";

function hintFor({ usage }: Plan, name: string): string {
  return new Map(Object.entries(usage.nameHints ?? {})).get(name) ?? GIVE_IT_A_SITE;
}

function listenThereToo({ listener, name }: Spot): string {
  return `Have the site for ${name} listen on ${describeListener(listener)} too, or move what answers there to another port.`;
}

function describeSpot({ listener, name }: Spot): string {
  return `${describeListener(listener)}${name ? ` for ${name}` : ""}`;
}

function lockedOut(
  plan: Plan,
  client: Client,
  where: string,
  sighting: Sighting,
  flaw: string | undefined,
): Fault {
  const now = "failure" in sighting ? sighting.failure : `they get a certificate that ${flaw}`;
  return {
    message: `no longer lets ${client} clients in on ${where}: ${now}`,
    hint: client === "TLS 1.2" && "failure" in sighting ? keyHint(plan) : undefined,
  };
}

function keyHint({ outline }: Plan): string {
  return `The server's ciphers do not fit a ${outline.keyType} key. Add some that do, or ${withOtherKey(outline)}.`;
}

interface Other {
  fingerprint: string;
  notAfter: number;
  isEnding: boolean;
  lacksName: boolean;
  /** Why a client would refuse it, to follow "that". */
  flaw?: string;
}

function describeOther(der: Buffer, name: string | undefined): Other | undefined {
  let certificate: X509Certificate;
  try {
    certificate = new X509Certificate(der);
  } catch {
    return undefined;
  }
  const [notBefore, notAfter] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const lacksName =
    name !== undefined &&
    !(isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name, { partialWildcards: false }));
  const flaws = [
    notAfter <= Date.now() && `expired on ${describeTime(notAfter)}`,
    notBefore > Date.now() && `is not valid until ${describeTime(notBefore)}`,
    lacksName && "lacks that name",
  ];
  return {
    fingerprint: certificate.fingerprint256,
    notAfter,
    isEnding: notAfter - Date.now() < Math.min(NOTICE, (notAfter - notBefore) / 6),
    lacksName,
    flaw: flaws.filter(Boolean).join(" and ") || undefined,
  };
}

function rival(
  other: Other,
  name: string,
  where: string,
  file: string | undefined,
  ifLacksName: string,
): TargetFinding {
  const which = `another certificate${file ? ` (${file})` : ""}`;
  const state = other.flaw ?? `ends on ${describeTime(other.notAfter)}`;
  return {
    severity: other.flaw ? "critical" : other.isEnding ? "warning" : "watched",
    message: `${name} is answered ${where} with ${which}, which ${state}`,
    hint: other.lacksName
      ? ifLacksName
      : `Renew ${file ?? "that certificate"}, or take it out of the configuration and reload.`,
    file,
  };
}

/** The running server may still hold our certificate while its configuration has moved on to other files. */
function otherFiles(plan: Plan, views: readonly View[]): Omit<TargetFinding, "severity"> | undefined {
  const { usage, expected, files } = plan;
  const isOurs = (path: string) =>
    path === files[0]?.path || leafIn(path)?.equals(expected.chain[0] ?? Buffer.alloc(0)) !== false;
  const listeners = [
    ...usage.listeners,
    ...views.filter((view) => showsOnlyOurs(plan, view)).map(({ spot }) => spot.listener),
  ];
  const file = listeners.find((listener) => listener.files?.length && !listener.files.some(isOurs))
    ?.files?.[0];
  const hint =
    usage.hint ?? "Install the certificate again, so that it goes where the configuration now says.";
  return file ? { message: `After a restart the server would serve ${file} instead`, hint, file } : undefined;
}

function showsOnlyOurs({ expected }: Plan, { sightings }: View): boolean {
  const leaves = [...sightings.values()].flatMap((sighting) => leafOf(sighting) ?? []);
  return leaves.length > 0 && leaves.every((leaf) => expected.chain[0]?.equals(leaf));
}

function leafOf(sighting: Sighting | undefined): Buffer | undefined {
  return sighting && "chain" in sighting ? sighting.chain[0] : undefined;
}

function leafIn(path: string): Buffer | undefined {
  try {
    return readContents(readInput(path), path).certificates[0]?.der;
  } catch {
    return undefined;
  }
}
