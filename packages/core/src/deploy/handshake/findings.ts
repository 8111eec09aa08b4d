import type { TargetFinding } from "../../api/targets.ts";
import type { Host } from "../../host/host.ts";
import { wasServed } from "../../model/binding.ts";
import { shellLine } from "../../system/process.ts";
import { readContents } from "../../x509/reader.ts";
import { cipherHint, isWrongUse } from "../fitness.ts";
import { describeListener } from "../listener.ts";
import { otherFilesHint, type Plan } from "../plan.ts";
import type { Fault } from "./chain.ts";
import { describeOther, findingAbout, type Other } from "./other-certificate.ts";
import { type Answer, type Client, clientFor } from "./probe.ts";
import { keyOf, type Spot, type SurveyedSpot } from "./survey.ts";

// What a survey means for clients. Deploys, `renew` and `check` all come through here.

export interface SurveyVerdict {
  /** Our own files have made things worse, or are not what is served. A deploy is rolled back. */
  fault?: Fault;
  findings: TargetFinding[];
  /** Clients that lose the site by a change of key type, which is the user's own choice. */
  leftBehind: Set<Client>;
}

/** One kind of client, at one spot, that did not get our certificate. */
interface Miss {
  spot: Spot;
  client: Client;
  answer: Answer;
  /** The certificate that it got instead, and the file that holds that one. */
  other?: Other;
  file?: string;
  /** It could never have taken our kind of key. */
  wantsOtherKey: boolean;
  /** The leaf that it got before the change. */
  before?: Buffer;
}

interface Evidence {
  host: Host;
  plan: Plan;
  surveyed: readonly SurveyedSpot[];
  misses: Miss[];
}

/** Of the findings that share a `key`, only the first is reported. */
type Rule = (evidence: Evidence) => (TargetFinding & { key?: string })[];

const RULES: Rule[] = [
  noCipher,
  otherCertificates,
  refusedNames,
  unseenCertificates,
  unusedFiles,
  wrongUse,
  restartFault,
];

/** `before` is the same survey from ahead of the change, if there was one. */
export function verifySurvey(
  host: Host,
  plan: Plan,
  surveyed: readonly SurveyedSpot[],
  before: readonly SurveyedSpot[] = [],
): SurveyVerdict {
  const misses = missesIn(host, plan, surveyed, before);
  const findings = new Map<unknown, TargetFinding>();
  for (const { key = Symbol(), ...finding } of RULES.flatMap((rule) =>
    rule({ host, plan, surveyed, misses }),
  ))
    if (!findings.has(key)) findings.set(key, finding);
  return {
    fault: misses.map((miss) => lockedOut(plan, miss) ?? stillOld(plan, miss)).find(Boolean),
    leftBehind: new Set(misses.filter((miss) => isLeftBehind(plan, miss)).map(({ client }) => client)),
    findings: [...findings.values()],
  };
}

function missesIn(
  host: Host,
  plan: Plan,
  now: readonly SurveyedSpot[],
  before: readonly SurveyedSpot[],
): Miss[] {
  const earlier = new Map(before.map(({ spot, answers }) => [keyOf(spot.listener), answers]));
  return now.flatMap(({ spot, answers }) =>
    [...answers].flatMap(([client, answer]) => {
      const leaf = leafOf(answer);
      if (isOurs(plan, leaf)) return [];
      return {
        spot,
        client,
        answer,
        other: leaf && describeOther(leaf, spot.name),
        file: leaf && spot.listener.files?.find((path) => leafIn(host, path)?.equals(leaf)),
        wantsOtherKey: client.endsWith("-only") && client !== clientFor(plan.outline.keyType),
        before: leafOf(earlier.get(keyOf(spot.listener))?.get(client)),
      };
    }),
  );
}

function isWorse({ before, other, spot }: Miss): boolean {
  return before !== undefined && (!other || Boolean(other.flaw && !describeOther(before, spot.name)?.flaw));
}

function isLeftBehind({ expected, edit }: Plan, miss: Miss): boolean {
  const wasOurs = miss.before && expected.previous?.equals(miss.before);
  return isWorse(miss) && miss.wantsOtherKey && Boolean(wasOurs || edit);
}

function lockedOut(plan: Plan, miss: Miss): Fault | undefined {
  const { spot, client, answer, before } = miss;
  if (!before || !isWorse(miss) || isLeftBehind(plan, miss)) return undefined;
  if (miss.wantsOtherKey && describeOther(before, spot.name)?.lacksName) return undefined;
  const hasFailed = "failure" in answer;
  const now = hasFailed ? answer.failure : `they get a certificate that ${miss.other?.flaw}`;
  return {
    message: `no longer lets ${client} clients in on ${describeSpot(spot)}: ${now}`,
    cause: hasFailed && (answer.noCipher || client === "TLS 1.2") ? "cipher" : undefined,
  };
}

function stillOld({ expected }: Plan, { spot, client, answer, file }: Miss): Fault | undefined {
  const leaf = leafOf(answer);
  if (file || !leaf || !expected.previous?.equals(leaf)) return undefined;
  const message = `still serves the old certificate to ${client} clients on ${describeSpot(spot)}`;
  return { message, cause: "old-certificate" };
}

function noCipher({ plan, misses }: Evidence): ReturnType<Rule> {
  const miss = misses.find(
    ({ spot, client, answer }) =>
      spot.isMeant && client === "TLS 1.2" && "failure" in answer && answer.noCipher,
  );
  if (!miss) return [];
  const message = `TLS 1.2 clients find no cipher that fits its key on ${describeSpot(miss.spot)}`;
  return [{ severity: "warning", message, hint: cipherHint(plan.outline) }];
}

function otherCertificates({ plan, surveyed, misses }: Evidence): ReturnType<Rule> {
  const hasSite = new Set(surveyed.filter((each) => showsOnlyOurs(plan, each)).map(({ spot }) => spot.name));
  return misses.flatMap(({ spot: { name, listener, isMeant }, client, other, file, wantsOtherKey }) => {
    // For a client that could never have taken our key, only a certificate that is there for it counts.
    if (!other || !name || (wantsOtherKey && other.lacksName)) return [];
    const where = `${client === "default" ? "" : `to ${client} clients `}on ${describeListener(listener)}`;
    const hint =
      hasSite.has(name) && !isMeant
        ? `Have the site for ${name} listen on ${describeListener(listener)} too, or move what answers there to another port.`
        : hintFor(plan, name);
    return { key: `${other.fingerprint} ${name}`, ...findingAbout(other, name, where, file, hint) };
  });
}

function refusedNames({ plan, surveyed }: Evidence): ReturnType<Rule> {
  // On a standby the site's own address is with the other node, so a refusal on the rest means nothing.
  if (plan.usage.listeners.length === 0 && plan.usage.elsewhere.length > 0) return [];
  return [...new Set(surveyed.flatMap(({ spot }) => spot.name ?? []))].flatMap((name) => {
    const all = surveyed.flatMap(({ spot, answers }) => (spot.name === name ? [...answers.values()] : []));
    if (all.some(leafOf) || !all.some((each) => "failure" in each && each.spoke)) return [];
    const message = `No certificate is shown for ${name}: the handshake is refused`;
    return { severity: "critical", message, hint: hintFor(plan, name) };
  });
}

function unseenCertificates({ host, plan }: Evidence): ReturnType<Rule> {
  return (plan.usage.unseen ?? []).flatMap(({ name, file, where }) => {
    const leaf = leafIn(host, file);
    const other = leaf && !isOurs(plan, leaf) && describeOther(leaf, name);
    if (!other) return [];
    return {
      key: `${other.fingerprint} ${name}`,
      ...findingAbout(other, name, where, file, hintFor(plan, name)),
    };
  });
}

function unusedFiles({ plan: { usage, outline, target } }: Evidence): ReturnType<Rule> {
  if (usage.kind !== "unused") return [];
  if (!wasServed(target)) return [{ severity: "warning", message: usage.unverifiable, hint: usage.hint }];
  const configs = target.server.config.flatMap((path) => ["--config", path]);
  const edit = shellLine("certctl", "install", outline.name, target.type, ...configs, "--edit-config");
  const fix = usage.isRefused ? usage.hint : `Put the site's lines back, or have them written with: ${edit}`;
  const hint = `${fix}\nIf the site is gone, run: ${shellLine("certctl", "remove", outline.name)}`;
  return [{ severity: "critical", message: `Visitors no longer get it: ${usage.unverifiable}`, hint }];
}

function wrongUse({ plan }: Evidence): ReturnType<Rule> {
  if (!isWrongUse(plan.outline, plan.usage)) return [];
  const message = "It is not for servers, so clients refuse the server that presents it";
  return [{ severity: "critical", message, hint: "Replace it with a server certificate." }];
}

/** The running server may still hold our certificate while its configuration has moved on to other files. */
function restartFault({ host, plan, surveyed }: Evidence): ReturnType<Rule> {
  const { usage, files } = plan;
  if (usage.restartFault) return [{ severity: "critical", ...usage.restartFault }];
  const mayBeOurs = (path: string) => {
    const leaf = path === files[0]?.path ? undefined : leafIn(host, path);
    return !leaf || isOurs(plan, leaf);
  };
  const serving = surveyed.filter((each) => showsOnlyOurs(plan, each)).map(({ spot }) => spot.listener);
  const file = [...usage.listeners, ...serving].find(({ files }) => files?.length && !files.some(mayBeOurs))
    ?.files?.[0];
  if (!file) return [];
  const hint =
    otherFilesHint(usage) ??
    "Install the certificate again, so that it goes where the configuration now says.";
  return [
    { severity: "critical", message: `After a restart the server would serve ${file} instead`, hint, file },
  ];
}

function hintFor({ usage }: Plan, name: string): string {
  return (
    new Map(Object.entries(usage.nameHints ?? {})).get(name) ??
    "Give that name a site with this certificate (--edit-config does), or issue the certificate without it."
  );
}

function describeSpot({ listener, name }: Spot): string {
  return `${describeListener(listener)}${name ? ` for ${name}` : ""}`;
}

function isOurs({ expected }: Plan, leaf: Buffer | undefined): boolean {
  return leaf !== undefined && expected.chain[0]?.equals(leaf) === true;
}

function showsOnlyOurs(plan: Plan, { answers }: SurveyedSpot): boolean {
  const leaves = [...answers.values()].flatMap((answer) => leafOf(answer) ?? []);
  return leaves.length > 0 && leaves.every((leaf) => isOurs(plan, leaf));
}

function leafOf(answer: Answer | undefined): Buffer | undefined {
  return answer && "chain" in answer ? answer.chain[0] : undefined;
}

function leafIn(host: Host, path: string): Buffer | undefined {
  try {
    return readContents(host.read(path), path).certificates[0]?.der;
  } catch {
    return undefined;
  }
}
