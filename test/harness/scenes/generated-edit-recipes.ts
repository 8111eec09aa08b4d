// What a configuration that certctl has to edit is made of. A seed always gives the same recipe.
import { dice, type Existing, type ServerType } from "./generated-recipes.ts";

export const NAME = "a.test";
export const WWW = "www.a.test";
/** Has HTTPS, with a certificate of its own. */
export const SECURE_NEIGHBOUR = "b.test";
export const PLAIN_NEIGHBOUR = "c.test";
/** Ends TLS itself, behind a listener that routes by SNI. */
export const PASSED_NEIGHBOUR = "d.test";
export const PANEL = "panel.test";
export const UNKNOWN = "unknown.test";

/** Each access rule guards the path of its name. */
const RULES = ["deny", "password", "local", "https-only", "http-only", "one-port", "other-ports"] as const;
export type Rule = (typeof RULES)[number];

/** `/old/` and `/new/` are applications of their own, which only HTTP or only HTTPS may have. */
export const PATHS = ["/", "/page", "/old/", "/new/", "/stats", ...RULES.map((rule) => `/${rule}/`)];

export type EditRecipe = ReturnType<typeof editRecipeFor>;

export function editRecipeFor(server: ServerType, seed: number) {
  const { chance, pick } = dice(`edit ${server} ${seed}`);
  const maybe = <const T>(share: number, choices: readonly T[]) =>
    chance(share) ? pick(choices) : undefined;
  const layout =
    maybe(0.45, ["together", "separate", "separate", "hop", "redirected", "https only"]) ?? "plain";
  const www = maybe(0.5, ["alias", "alias", "redirects", "is redirected to"]);
  const siteNames = www ? [NAME, WWW] : [NAME];
  const catchAll = maybe(0.55, ["drop", "panel", "reject", "site"]);
  const secureNeighbour = chance(0.5);
  const hasTlsPort = layout !== "plain" || secureNeighbour || catchAll !== undefined;
  const front = hasTlsPort ? maybe(0.25, ["tcp", "sni"]) : undefined;
  const balancer = layout !== "hop" && !front && chance(0.12);
  const certificate = (label: string, names: string[], signed = true): Existing => ({
    label,
    names,
    keyType: "p256",
    expired: false,
    signed,
  });
  return {
    server,
    seed,
    /**
     * How the site is served: over HTTP alone, over both in one block or in two, by a TLS block that passes
     * requests to the HTTP port, with a redirect to HTTPS, or with no HTTP at all.
     */
    layout,
    www,
    siteNames,
    /** Of the certificate that is asked for. */
    names: chance(0.8) ? siteNames : [NAME],
    /** What an unknown name gets: a closed connection, a control panel, no handshake, or a site. */
    catchAll,
    catchAllIsFirst: chance(0.5),
    secureNeighbour,
    plainNeighbour: layout !== "https only" && chance(0.4),
    /** The site comes after its neighbours. */
    last: chance(0.5),
    /** Something takes connections on the HTTPS port. */
    hasTlsPort,
    /** That is a TCP proxy, which hands TLS to a loopback port: all of it, or by SNI. */
    front,
    frontSendsProxy: front !== undefined && chance(0.6),
    /** Visitors come through a load balancer, so every public port wants the PROXY protocol. */
    balancer,
    rules: RULES.filter((rule) => chance(["deny", "password", "local"].includes(rule) ? 0.35 : 0.1)),
    /** Where HTTP and HTTPS are apart, the one that has the rules. */
    rulesOn: pick(["both", "both", "http", "https"]),
    hasOld: chance(0.5),
    hasNew: chance(0.4),
    /** A second plain port, with the same site or with another application under its name. */
    otherPort: layout === "https only" ? undefined : maybe(0.3, ["same site", "back office"]),
    /** A status page on a port of its own. With TLS, its certificate has the site's name. */
    stats: maybe(0.25, ["plain", "tls"]),
    /** What the application does with a path that it does not know, if it runs at all. */
    application: pick(["404", "404", "404", "front page", "down"]),
    /** The certificate comes from Pebble, whose requests carry no PROXY header. */
    acme: !balancer && chance(0.1),
    certificates: {
      site: certificate("site", siteNames, chance(0.7)),
      neighbour: certificate("neighbour", [SECURE_NEIGHBOUR]),
      catchAll: certificate("panel", [PANEL], chance(0.5)),
      stats: certificate("stats", [NAME], false),
    },
    nginx: { keepsScheme: chance(0.5) },
    haproxy: {
      /** The neighbours' TLS bind is in the frontend that takes HTTP. */
      oneFrontend: chance(0.5),
      hostTest: pick(["list", "field"]),
      rulesInBackend: chance(0.25),
      adminSocket: chance(0.5),
    },
  };
}
