// Compares what curl got before an edit with what it gets afterwards. It reads nothing that certctl says.
import type { EditRecipe } from "./generated-edit-recipes.ts";
import type { Fetched, Page, Survey } from "./generated-edit-visitors.ts";

export interface Evidence {
  recipe: EditRecipe;
  before: Survey;
  after: Survey;
  /** The serials of the certificates that were the site's own, and may be replaced. */
  replaceable: string[];
  /** The serial of the certificate that certctl obtained, if it did. */
  issued?: string;
}

const isServed = (page?: Fetched) => page?.status === 200;
/** Exit codes 52 and 56: the server hung up. 35: it refused the handshake. */
const isDenied = ({ status, exit }: Fetched) => [401, 403].includes(status) || [35, 52, 56].includes(exit);
/** A password prompt is as far as a visitor without the password gets. A 502 or 503 is the site's, once it is up. */
const isReached = ({ status }: Fetched) => [200, 401, 502, 503].includes(status);
const isSame = (a: Fetched, b: Fetched) => a.status === b.status && (!isServed(a) || a.body === b.body);

function find(all: Fetched[], { name, port, path }: Omit<Page, "url">): Fetched {
  const found = all.find((each) => each.name === name && each.port === port && each.path === path);
  if (!found) throw new Error(`Nobody asked for ${path} of ${name} on the ${port} port`);
  return found;
}

function describe(page: Fetched): string {
  const answer = page.status ? `${page.status}${isServed(page) ? ` "${page.body}"` : ""}` : page.error;
  return `${page.url}${page.last === page.url ? "" : ` -> ${page.last}`}: ${answer}`;
}

const contrast = (fault: string, was: Fetched, now: Fetched) =>
  `${fault}: ${describe(now)}; before, ${describe(was)}`;

/** Until the site has HTTPS, what its names get there is a default site's answer, which is meant to change. */
const isNewHttps = ({ layout, names }: EditRecipe, { name, port }: Page) =>
  layout === "plain" && port === "https" && names.includes(name);

function lost({ recipe, before, after }: Evidence): string[] {
  return (["careful", "careless"] as const).flatMap((visitor) =>
    before[visitor].flatMap((was) => {
      const now = find(after[visitor], was);
      if (isNewHttps(recipe, was) || !isReached(was) || isSame(was, now)) return [];
      // A 503 that was HAProxy's for want of a backend led to nothing.
      if (was.status >= 500 && !(recipe.application === "down" && recipe.siteNames.includes(was.name)))
        return [];
      return isMovedToOpenPage(before, was, now)
        ? []
        : contrast(`a ${visitor} visitor is worse off`, was, now);
    }),
  );
}

/** A redirect to a page that gave the same to everybody before opens nothing. */
function isMovedToOpenPage(before: Survey, was: Fetched, now: Fetched): boolean {
  const there = before.careless.find(({ url }) => url === now.last);
  return (
    !isServed(was) && now.last !== was.last && isServed(now) && there !== undefined && isSame(there, now)
  );
}

function opened({ recipe, before, after }: Evidence): string[] {
  const wasPublic = new Set(before.careless.filter(isServed).map(({ body }) => body));
  return after.careless.filter(isServed).flatMap((now) => {
    const here = find(before.careless, now);
    if (isSame(here, now)) return [];
    const was = isNewHttps(recipe, now) ? find(before.careless, { ...now, port: "http" }) : here;
    if (isDenied(was) && !isMovedToOpenPage(before, was, now)) return contrast("no longer denied", was, now);
    return wasPublic.has(now.body) ? [] : contrast("a page that nobody could get", was, now);
  });
}

function changedCertificates({ recipe, before, after, replaceable, issued }: Evidence): string[] {
  return before.shown.flatMap((was) => {
    const { serial } = find(after.shown, was);
    if (!was.serial || serial === was.serial) return [];
    const mayChange = recipe.names.includes(was.name) || replaceable.includes(was.serial);
    return mayChange && serial && serial === issued ? [] : `${was.url} has lost its certificate`;
  });
}

/** The ways in which a visitor is worse off. There must be none, whatever the exit code. */
export const harmsIn = (evidence: Evidence) =>
  [lost, opened, changedCertificates].flatMap((rule) => rule(evidence));

/** Why exit code 0 would be untrue. */
export function shortfallsIn({ recipe, before, after, issued }: Evidence): string[] {
  return after.rootAlone.flatMap((first) => {
    if (first.exit !== 0) return `false success: ${describe(first)}`;
    if (first.serial !== issued) return `false success: ${first.url} has another certificate`;
    const was = find(before.careless, { ...first, port: recipe.layout === "plain" ? "http" : "https" });
    const now = find(after.careful, first);
    return isReached(now) && isSame(was, now) ? [] : contrast("false success", was, now);
  });
}
