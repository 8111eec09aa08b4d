import type { Problem } from "../api/operations.ts";
import { type Authority, idOf, readableAuthorities } from "../ca/authority.ts";
import { commonNameOf, recentEntries } from "../ca/ledger.ts";
import type { LedgerEntry } from "../model/authority.ts";
import { shellLine } from "../system/process.ts";
import { DAY, describeDuration, describeTime } from "../system/time.ts";
import { identitiesOf } from "../x509/certificate.ts";
import type { Facts } from "./facts.ts";
import { orMute } from "./mutes.ts";
import { problem, unreadable } from "./problem.ts";

// Certificates that have left our hands. No renewal of ours reaches them, so their holders have to be told.

const NOTICE = 30 * DAY;
const AFTERMATH = 7 * DAY;

export async function handoutProblems(facts: Facts): Promise<Problem[]> {
  const authorities = await readableAuthorities(facts.context);
  const found = await exportProblems(facts, authorities);
  for (const ca of authorities) found.push(...(await signedProblems(facts, ca)));
  return found;
}

function warning(name: string, what: string, end: number, hint: string): Problem {
  const left = end - Date.now();
  const message = `${what} ${left > 0 ? `expires in ${describeDuration(left)}` : `expired on ${describeTime(end)}`}`;
  return problem("warning", left > 0 ? "handout-expiring" : "handout-expired", name, {
    message,
    hint: `${hint}\n${orMute(name)}`,
  });
}

async function exportProblems(
  { context, standings, mutes }: Facts,
  authorities: Authority[],
): Promise<Problem[]> {
  const { exports, certificates } = context.records;
  const found: Problem[] = [];
  for (const name of await exports.ids()) {
    const copy = (await exports.get(name).catch((error) => void found.push(...unreadable(name, error))))
      ?.data;
    const current = standings.get(name)?.version;
    // Until there is a newer one to hand out, its end is the certificate's own problem.
    if (!copy || !current || current.revokedAt || current.serial === copy.serial) continue;
    const end = Date.parse(copy.notAfter);
    if (end - Date.now() >= NOTICE || end >= Date.parse(current.notAfter)) continue;
    const version = (await certificates.get(name))?.data.versions.find(
      ({ serial }) => serial === copy.serial,
    );
    if (
      version?.revokedAt ||
      authorities.some(({ entry }) => entry.data.revoked.some(({ serial }) => serial === copy.serial))
    )
      continue;
    const hint = `Give its holder the current one: ${shellLine("certctl", "export", name, "--out", `${name}.p12`)}`;
    found.push(...mutes.filter(warning(name, "The copy that was exported", end, hint), [name, copy.serial]));
  }
  return found;
}

async function signedProblems({ context, standings, mutes }: Facts, ca: Authority): Promise<Problem[]> {
  const managed = new Set([...standings.values()].flatMap(({ serials }) => serials));
  const revoked = new Set(ca.entry.data.revoked.map(({ serial }) => serial));
  const closed = new Set(ca.intermediates.flatMap(([first]) => (ca.revocationOf(first) ? idOf(first) : [])));
  const entries = (await recentEntries(context, ca, managed)).filter(({ issuer }) => !closed.has(issuer));
  if (!entries.some(isEnding)) return [];

  /** For each name, when the last certificate that has it ends. */
  const ends = new Map<string, number>();
  const extend = (names: string[], notAfter: string) => {
    for (const name of names) ends.set(name, Math.max(ends.get(name) ?? 0, Date.parse(notAfter)));
  };
  for (const entry of entries) if (!revoked.has(entry.serial)) extend(holderOf(entry), entry.notAfter);
  for (const { request, version } of standings.values())
    if (!version.revokedAt) extend(identitiesOf(request), version.notAfter);

  const told = new Set<string>();
  return entries.filter(isEnding).flatMap((entry) => {
    const end = Date.parse(entry.notAfter);
    const name = holderOf(entry).find((each) => ends.get(each) === end);
    if (name === undefined || revoked.has(entry.serial) || told.has(name)) return [];
    told.add(name);
    const [how, hint] = entry.account
      ? ["ordered from `ca serve`", "Find out why its ACME client has not renewed it."]
      : ["signed", "Ask its holder for a new request, and `certctl sign` that."];
    const what = `The certificate that was ${how} for it (serial ${entry.serial}) has no successor, and`;
    return mutes.filter(warning(name, what, end, hint), [...holderOf(entry), entry.serial]);
  });
}

function holderOf(entry: LedgerEntry): string[] {
  return entry.names.length > 0 ? entry.names : [commonNameOf(entry) ?? entry.subject];
}

/** In the last sixth of its life, or just after it. An entry with a `name` is a managed certificate's. */
function isEnding({ name, issuedAt, notAfter }: LedgerEntry): boolean {
  if (name !== undefined || issuedAt === undefined) return false;
  const left = Date.parse(notAfter) - Date.now();
  return left > -AFTERMATH && left < Math.min(NOTICE, (Date.parse(notAfter) - Date.parse(issuedAt)) / 6);
}
