import { X509Certificate } from "node:crypto";
import { covers } from "../../x509/names.ts";
import { type Ending, hasName, keyOfPage, urlOf, type Visit } from "./visit.ts";

// Whether an edit has left a visitor worse off, or let in one who was kept out.

/** One visit after the edit, with what it is compared to. */
export interface Comparison {
  now: Visit;
  /** The same visit before the edit. Undefined where the name had no site. */
  before?: Visit;
  /** All the visits to this name and path that count as the site's own, before the edit. */
  earlier: Visit[];
  /** The names of the certificates that are being deployed. */
  ownNames: readonly string[];
  /** The leaves that the deploy replaces. */
  replaced: readonly Buffer[];
}

export interface Harm {
  message: string;
  /** The earlier visit that shows the loss. */
  baseline?: Visit;
  /** False if leaving out the redirect to HTTPS could not help. */
  mayBeRedirect: boolean;
}

const RULES: ((comparison: Comparison) => Harm | undefined)[] = [
  looping,
  lost,
  shutOut,
  opened,
  displaced,
  deadOverHttps,
  otherSiteOverHttps,
  changedCertificate,
];

export function harmIn(comparison: Comparison): Harm | undefined {
  return RULES.map((rule) => rule(comparison)).find(Boolean);
}

const is = (visit: Visit | undefined, ...endings: Ending[]) =>
  visit !== undefined && endings.includes(visit.ending);
export const wasReached = (visit: Visit | undefined) => is(visit, "served", "answered", "password");
export const wasDenied = (visit: Visit | undefined) => is(visit, "denied", "password");
/** The server replied for an application that did not. */
export const wasDown = (visit: Visit | undefined) => is(visit, "failing") && visit?.fingerprint !== undefined;
const isRedirected = (before: Visit | undefined, now: Visit) =>
  before !== undefined && keyOfPage(before.last) !== keyOfPage(now.last);

function harm(now: Visit, baseline: Visit | undefined, mayBeRedirect = true): Harm {
  const then = baseline && (keyOfPage(baseline.page) === keyOfPage(now.page) ? "it" : urlOf(baseline.page));
  const contrast = baseline ? `; without the edit ${then} ${baseline.account}` : "";
  return { message: `${urlOf(now.page)} ${now.account}${contrast}`, baseline, mayBeRedirect };
}

function looping({ now, before }: Comparison): Harm | undefined {
  return is(now, "loop") && !is(before, "loop") ? harm(now, before) : undefined;
}

function lost({ now, before }: Comparison): Harm | undefined {
  const isLocked = is(before, "served") && is(now, "password");
  return (wasReached(before) && !wasReached(now)) || isLocked ? harm(now, before) : undefined;
}

/** The page of an application that is down would still be lost once it is back. */
function shutOut({ now, before }: Comparison): Harm | undefined {
  const isTurnedAway = wasDenied(now) || is(now, "unreachable");
  return wasDown(before) && isRedirected(before, now) && isTurnedAway ? harm(now, before) : undefined;
}

function opened({ now, before, earlier }: Comparison): Harm | undefined {
  if (!is(now, "served")) return undefined;
  const open = earlier.filter((each) => is(each, "served") && !isOtherPage(each, now));
  // On a new listener, the page is held to what the site's other listeners did with it.
  if (!before)
    return open.length === 0 && earlier.some(wasDenied)
      ? harm(now, earlier.find(wasDenied), false)
      : undefined;
  // A redirect to a page that was open already opens nothing.
  const wasOpenThere = open.some(({ page }) => keyOfPage(page) === keyOfPage(now.last));
  return wasDenied(before) && !wasOpenThere ? harm(now, before) : undefined;
}

/** It takes both signs: one application may have two addresses, and one page may differ from visit to visit. */
function isOtherPage(one: Visit, other: Visit): boolean {
  if (one.fingerprint === other.fingerprint) return false;
  const [first, second] = [one.handler(), other.handler()];
  return first !== undefined && second !== undefined && first !== second;
}

function otherPage(now: Visit, baseline: Visit, mayBeRedirect: boolean): Harm {
  const withHandler = (each: Visit) => ({ ...each, account: `${each.account} from ${each.handler()}` });
  return harm(withHandler(now), withHandler(baseline), mayBeRedirect);
}

/** A redirect that ends at another application's page loses this one, though both give HTTP 200. */
function displaced({ now, before }: Comparison): Harm | undefined {
  if (!before || !is(before, "served") || !isRedirected(before, now)) return undefined;
  return isOtherPage(before, now) ? otherPage(now, before, true) : undefined;
}

/** For the front page on a new TLS listener, the earlier visits that show what the site is. */
function modelsFor({ now: { page }, before, earlier }: Comparison): Visit[] {
  if (before || !page.listener.tls || page.path !== "/") return [];
  const named = earlier.filter((each) => each.page.listener.isNamed);
  return named.length > 0 ? named : earlier;
}

/** "Serving" means that the site answers, and not only that the handshake ends. */
function deadOverHttps(comparison: Comparison): Harm | undefined {
  const { now } = comparison;
  const models = modelsFor(comparison);
  // An application that is down may fail over HTTPS too, but the server must not turn its visitors away.
  const isBetter = (model: Visit) => wasReached(model) || (wasDown(model) && is(now, "denied"));
  return !wasReached(now) && models.length > 0 && models.every(isBetter) ? harm(now, models[0]) : undefined;
}

function otherSiteOverHttps(comparison: Comparison): Harm | undefined {
  const { now } = comparison;
  const models = modelsFor(comparison);
  const isOther = (model: Visit) => (wasReached(model) || wasDown(model)) && isOtherPage(model, now);
  return models[0] && models.every(isOther) ? otherPage(now, models[0], false) : undefined;
}

function changedCertificate({ now, before, ownNames, replaced }: Comparison): Harm | undefined {
  const { name } = now.page;
  const old = before?.leaf;
  if (!old || covers(ownNames, name) || now.leaf?.equals(old) || replaced.some((leaf) => leaf.equals(old)))
    return undefined;
  // A default certificate may give way if it was only a stand-in, or was the edited site's own.
  const { subject, issuer } = new X509Certificate(old);
  const mayGiveWay = subject === issuer || ownNames.some((own) => hasName(old, own));
  if (mayGiveWay && !hasName(old, name)) return undefined;
  return {
    message: `${urlOf(now.page)} no longer presents the certificate that it had`,
    baseline: before,
    mayBeRedirect: false,
  };
}
