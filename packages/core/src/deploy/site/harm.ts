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
  opened,
  deadOverHttps,
  changedCertificate,
];

export function harmIn(comparison: Comparison): Harm | undefined {
  return RULES.map((rule) => rule(comparison)).find(Boolean);
}

const is = (visit: Visit | undefined, ...endings: Ending[]) =>
  visit !== undefined && endings.includes(visit.ending);
export const wasReached = (visit: Visit | undefined) => is(visit, "served", "answered", "password");
export const wasDenied = (visit: Visit | undefined) => is(visit, "denied", "password");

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

function opened({ now, before, earlier }: Comparison): Harm | undefined {
  if (!is(now, "served")) return undefined;
  const open = earlier.filter((each) => is(each, "served"));
  // On a new listener, the page is held to what the site's other listeners did with it.
  if (!before)
    return open.length === 0 && earlier.some(wasDenied)
      ? harm(now, earlier.find(wasDenied), false)
      : undefined;
  // A redirect to a page that was open already opens nothing.
  const wasOpenThere = open.some(({ page }) => keyOfPage(page) === keyOfPage(now.last));
  return wasDenied(before) && !wasOpenThere ? harm(now, before) : undefined;
}

/** "Serving" means that the site answers, and not only that the handshake ends. */
function deadOverHttps({ now, before, earlier }: Comparison): Harm | undefined {
  const isNewFrontPage = !before && now.page.listener.tls && now.page.path === "/";
  if (!isNewFrontPage || wasReached(now) || earlier.length === 0 || !earlier.every(wasReached))
    return undefined;
  return harm(now, earlier[0]);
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
