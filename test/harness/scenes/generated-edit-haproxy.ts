// Writes a recipe as an HAProxy configuration.
import { createHaproxy } from "../index.ts";
import {
  type EditRecipe,
  NAME,
  PASSED_NEIGHBOUR,
  PLAIN_NEIGHBOUR,
  type Rule,
  SECURE_NEIGHBOUR,
  WWW,
} from "./generated-edit-recipes.ts";
import type { Setting } from "./generated-edit-stage.ts";
import { present } from "./generated-recipes.ts";

type Side = "http" | "https" | "both";

const section = (title: string, ...lines: (string | false | undefined)[]) =>
  [title, ...present(...lines)].join("\n  ");

/** `scope` limits the rules to the site, in a frontend that has other sites too. */
function accessRules({ rules }: EditRecipe, { ports }: Setting, scope = ""): string[] {
  const conditions: Record<Rule, string> = {
    deny: "",
    password: "!{ http_auth(staff) }",
    local: "!{ src 127.0.0.1 }",
    "https-only": "!{ ssl_fc }",
    "http-only": "{ ssl_fc }",
    "one-port": `!{ dst_port ${ports.other} }`,
    "other-ports": `{ dst_port ${ports.http} }`,
  };
  return rules.map((rule) => {
    const condition = present(scope, `{ path_beg /${rule}/ }`, conditions[rule]).join(" ");
    return `http-request ${rule === "password" ? "auth" : "deny"} if ${condition}`;
  });
}

/** The rules and routes of a frontend that takes HTTP, HTTPS or both. */
function routing(recipe: EditRecipe, setting: Setting, side: Side): string[] {
  const { layout, www, catchAll, siteNames } = recipe;
  const { ports } = setting;
  const acl = (label: string, names: string[]) => {
    const spellings = names.flatMap((name) => [
      name,
      ...[ports.http, ports.https, ports.other].map((port) => `${name}:${port}`),
    ]);
    const test =
      recipe.haproxy.hostTest === "list"
        ? `hdr(host) -i ${spellings.join(" ")}`
        : `req.hdr(host),field(1,:) -i ${names.join(" ")}`;
    return `acl ${label} ${test}`;
  };
  const hasSite = side !== "https" || layout !== "plain";
  const isHop = side === "https" && layout === "hop";
  const isRedirected = side === "http" && layout === "redirected";
  const hasContent = hasSite && !isHop && !isRedirected;
  const differs = layout === "separate";
  const hasRules =
    hasContent && !recipe.haproxy.rulesInBackend && (!differs || ["both", side].includes(recipe.rulesOn));
  const [main, moved] = www === "is redirected to" ? [WWW, NAME] : [NAME, www === "redirects" && WWW];
  const move = (origin: string, test: string) =>
    `http-request redirect prefix ${origin} code 301 if moved${test}`;
  const neighbours = present(
    recipe.secureNeighbour && { label: "secure", name: SECURE_NEIGHBOUR },
    recipe.plainNeighbour && side !== "https" && { label: "plain", name: PLAIN_NEIGHBOUR },
  );
  const known = present(hasSite && "site", ...neighbours.map(({ label }) => label));
  const siteBackend = isHop ? "own_http" : "site";
  const fallback = catchAll === "site" ? "default" : catchAll === "panel" && side !== "http" && "panel";
  const isDefault = hasSite && !catchAll && !recipe.last;
  return present(
    hasSite && acl("site", siteNames),
    hasSite && moved && acl("moved", [moved]),
    ...neighbours.map(({ label, name }) => acl(label, [name])),
    catchAll === "drop" && `http-request reject${known.length > 0 ? ` unless ${known.join(" || ")}` : ""}`,
    isRedirected &&
      `http-request redirect location https://%[req.hdr(host),field(1,:)]:${ports.https}%[pathq] code 301 if site`,
    hasSite &&
      moved &&
      side !== "https" &&
      move(`http://${main}:${ports.http}`, side === "both" ? " !{ ssl_fc }" : ""),
    layout !== "plain" &&
      moved &&
      side !== "http" &&
      move(`https://${main}:${ports.https}`, side === "both" ? " { ssl_fc }" : ""),
    ...(hasRules ? accessRules(recipe, setting, isDefault && neighbours.length === 0 ? "" : "site") : []),
    hasContent &&
      recipe.hasOld &&
      !(differs && side === "https") &&
      "use_backend old if site { path_beg /old/ }",
    hasContent &&
      recipe.hasNew &&
      !(differs && side === "http") &&
      "use_backend new if site { path_beg /new/ }",
    ...neighbours.map(({ label }) => `use_backend ${label} if ${label}`),
    hasSite && (isDefault ? `default_backend ${siteBackend}` : `use_backend ${siteBackend} if site`),
    fallback && `default_backend ${fallback}`,
  );
}

function tcpFront({ front, frontSendsProxy }: EditRecipe, { ports, apps }: Setting): string[] {
  const bySni = [
    "tcp-request inspect-delay 5s",
    "tcp-request content accept if { req.ssl_hello_type 1 }",
    `use_backend passed if { req.ssl_sni -i ${PASSED_NEIGHBOUR} }`,
  ];
  return present(
    section(
      "frontend tcp",
      "mode tcp",
      `bind 127.0.0.1:${ports.https}`,
      ...(front === "sni" ? bySni : []),
      "default_backend inner",
    ),
    section(
      "backend inner",
      "mode tcp",
      `server tls 127.0.0.1:${ports.inner}${frontSendsProxy ? " send-proxy-v2" : ""}`,
    ),
    front === "sni" && section("backend passed", "mode tcp", `server app ${apps.passed}`),
  );
}

export function haproxyFor(recipe: EditRecipe, setting: Setting) {
  const { layout, catchAll, otherPort, front, stats } = recipe;
  const { dir, ports, apps, pem } = setting;
  const bind = (port: number, ...options: (string | false)[]) =>
    present(`bind 127.0.0.1:${port}`, ...options, recipe.balancer && "accept-proxy").join(" ");
  const sites = present(layout !== "plain" && pem("site"), recipe.secureNeighbour && pem("neighbour"));
  if (recipe.last) sites.reverse();
  const files =
    catchAll && (catchAll !== "reject" || sites.length === 0) ? [pem("catchAll"), ...sites] : sites;
  const plain = [bind(ports.http), otherPort === "same site" && bind(ports.other)];
  const secure = bind(
    front ? ports.inner : ports.https,
    "ssl",
    ...files.map((file) => `crt ${file}`),
    catchAll === "reject" && "strict-sni",
    recipe.frontSendsProxy && "accept-proxy",
  );
  const isOne =
    layout === "together" || (layout === "plain" && recipe.hasTlsPort && recipe.haproxy.oneFrontend);
  const frontends = isOne
    ? [section("frontend web", ...plain, secure, ...routing(recipe, setting, "both"))]
    : [
        layout !== "https only" && section("frontend http", ...plain, ...routing(recipe, setting, "http")),
        recipe.hasTlsPort && section("frontend https", secure, ...routing(recipe, setting, "https")),
      ];
  const used = ["old", "new", "office", "secure", "plain", "panel", "default"] as const;
  const body = present(
    recipe.rules.includes("password") && section("userlist staff", "user ann insecure-password secret"),
    ...(front ? tcpFront(recipe, setting) : []),
    ...frontends,
    otherPort === "back office" &&
      section("frontend back_office", bind(ports.other), "default_backend office"),
    stats &&
      section(
        "listen stats",
        bind(ports.stats, stats === "tls" && `ssl crt ${pem("stats")}`),
        "stats enable",
        "stats uri /stats",
      ),
    // With no retries, a visit to an application that is down fails at once.
    section(
      "backend site",
      "retries 0",
      ...(recipe.haproxy.rulesInBackend ? accessRules(recipe, setting) : []),
      `server app ${apps.site}`,
    ),
    layout === "hop" && section("backend own_http", `server http 127.0.0.1:${ports.http}`),
  ).join("\n");
  const backends = used
    .filter((label) => body.includes(`_backend ${label}`))
    .map((label) => section(`backend ${label}`, `server app ${apps[label]}`));
  return createHaproxy({ dir, socket: recipe.haproxy.adminSocket, body: [body, ...backends].join("\n") });
}
