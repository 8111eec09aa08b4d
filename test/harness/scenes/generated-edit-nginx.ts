// Writes a recipe as an nginx configuration.
import { join } from "node:path";
import { createNginx, writeFile } from "../index.ts";
import {
  type EditRecipe,
  NAME,
  PANEL,
  PASSED_NEIGHBOUR,
  PLAIN_NEIGHBOUR,
  type Rule,
  SECURE_NEIGHBOUR,
  WWW,
} from "./generated-edit-recipes.ts";
import type { Setting } from "./generated-edit-stage.ts";
import { present } from "./generated-recipes.ts";

const block = (...lines: (string | false | undefined)[]) =>
  `server {\n${present(...lines)
    .map((line) => `    ${line}\n`)
    .join("")}}`;
const location = (path: string, app: string, rule = "") =>
  `location ${path} { ${rule && `${rule} `}proxy_pass http://${app}; }`;

function listens({ balancer, front, frontSendsProxy }: EditRecipe, { ports, pem, key }: Setting) {
  const listen = (port: number, ...flags: (string | false)[]) =>
    `listen ${present(`127.0.0.1:${port}`, ...flags).join(" ")};`;
  const files = (label: Parameters<typeof pem>[0]) => [
    `ssl_certificate ${pem(label)};`,
    `ssl_certificate_key ${key(label)};`,
  ];
  return {
    files,
    on: (port: number, flag = "") => listen(port, flag, balancer && "proxy_protocol"),
    tls: (flag = "") =>
      listen(
        front ? ports.inner : ports.https,
        "ssl",
        flag,
        (balancer || frontSendsProxy) && "proxy_protocol",
      ),
  };
}

function siteBlocks(recipe: EditRecipe, setting: Setting): string[] {
  const { layout, www, otherPort } = recipe;
  const { dir, ports, apps } = setting;
  const { on, tls, files } = listens(recipe, setting);
  const guards: Record<Rule, string> = {
    deny: "deny all;",
    password: `auth_basic staff; auth_basic_user_file ${writeFile(join(dir, "htpasswd"), "ann:{PLAIN}secret\n")};`,
    local: "allow 127.0.0.1; deny all;",
    "https-only": "if ($scheme = http) { return 403; }",
    "http-only": "if ($scheme != http) { return 403; }",
    "one-port": `if ($server_port != ${ports.other}) { return 403; }`,
    "other-ports": `if ($server_port = ${ports.http}) { return 403; }`,
  };
  const content = (side: "http" | "https" | "both") => [
    location("/", apps.site),
    recipe.hasOld && side !== "https" && location("/old/", apps.old),
    recipe.hasNew && side !== "http" && location("/new/", apps.new),
    ...recipe.rules
      .filter(() => side === "both" || ["both", side].includes(recipe.rulesOn))
      .map((rule) => location(`/${rule}/`, apps.site, guards[rule])),
  ];

  const [main, moved] = www === "is redirected to" ? [WWW, NAME] : [NAME, www === "redirects" && WWW];
  const named = `server_name ${www === "alias" ? `${NAME} ${WWW}` : main};`;
  const plain = [on(ports.http), otherPort === "same site" && on(ports.other)];
  const secure = [tls(), ...files("site")];
  const hop = `location / { proxy_set_header Host $http_host; proxy_pass http://127.0.0.1:${ports.http}; }`;
  const blocks = {
    plain: () => [block(...plain, named, ...content("both"))],
    together: () => [block(...plain, ...secure, named, ...content("both"))],
    separate: () => [
      block(...plain, named, ...content("http")),
      block(...secure, named, ...content("https")),
    ],
    hop: () => [block(...plain, named, ...content("both")), block(...secure, named, hop)],
    redirected: () => [
      block(...plain, named, `return 301 https://$host:${ports.https}$request_uri;`),
      block(...secure, named, ...content("both")),
    ],
    "https only": () => [block(...secure, named, ...content("both"))],
  }[layout]();

  const redirect = (origin: string) => [`server_name ${moved};`, `return 301 ${origin}$request_uri;`];
  // Behind a TCP proxy, `$server_port` is the loopback port.
  const keepsScheme = recipe.nginx.keepsScheme && !recipe.front;
  const plainOrigin = keepsScheme ? `$scheme://${main}:$server_port` : `http://${main}:${ports.http}`;
  return present(
    ...blocks,
    moved && layout !== "https only" && block(on(ports.http), ...redirect(plainOrigin)),
    moved && layout !== "plain" && block(...secure, ...redirect(`https://${main}:${ports.https}`)),
    otherPort === "back office" && block(on(ports.other), named, location("/", apps.office)),
  );
}

function catchAllBlocks(recipe: EditRecipe, setting: Setting): string[] {
  const { ports, apps } = setting;
  const { on, tls, files } = listens(recipe, setting);
  const [plain, secure] = [on(ports.http, "default_server"), tls("default_server")];
  if (!recipe.catchAll) return [];
  return {
    drop: [block(plain, secure, "server_name _;", ...files("catchAll"), "return 444;")],
    panel: [block(secure, `server_name _ ${PANEL};`, ...files("catchAll"), location("/", apps.panel))],
    reject: [block(plain, "return 444;"), block(secure, "ssl_reject_handshake on;")],
    site: [block(plain, secure, "server_name _;", ...files("catchAll"), location("/", apps.default))],
  }[recipe.catchAll];
}

function streamBlock({ front, frontSendsProxy }: EditRecipe, { ports, apps }: Setting): string {
  const inner = `127.0.0.1:${ports.inner}`;
  // The neighbour takes no PROXY header, so a second hop removes it.
  const passed = frontSendsProxy ? `127.0.0.1:${ports.relay}` : apps.passed;
  const bySni = front === "sni";
  const parts = present(
    bySni && `map $ssl_preread_server_name $upstream { ${PASSED_NEIGHBOUR} ${passed}; default ${inner}; }`,
    block(
      `listen 127.0.0.1:${ports.https};`,
      bySni && "ssl_preread on;",
      `proxy_pass ${bySni ? "$upstream" : inner};`,
      frontSendsProxy && "proxy_protocol on;",
    ),
    bySni && frontSendsProxy && block(`listen ${passed} proxy_protocol;`, `proxy_pass ${apps.passed};`),
  );
  return `load_module modules/ngx_stream_module.so;\nstream {\n${parts.join("\n")}\n}`;
}

export function nginxFor(recipe: EditRecipe, setting: Setting) {
  const { dir, ports, apps } = setting;
  const { on, tls, files } = listens(recipe, setting);
  const site = siteBlocks(recipe, setting);
  const catchAll = catchAllBlocks(recipe, setting);
  const neighbours = present(
    recipe.secureNeighbour &&
      block(
        on(ports.http),
        tls(),
        `server_name ${SECURE_NEIGHBOUR};`,
        ...files("neighbour"),
        location("/", apps.secure),
      ),
    recipe.plainNeighbour &&
      block(on(ports.http), `server_name ${PLAIN_NEIGHBOUR};`, location("/", apps.plain)),
  );
  const sites = recipe.last ? [...neighbours, ...site] : [...site, ...neighbours];
  const stats =
    recipe.stats === "tls"
      ? [on(ports.stats, "ssl"), `server_name ${NAME};`, ...files("stats")]
      : [on(ports.stats)];
  const http = present(
    (recipe.balancer || recipe.frontSendsProxy) &&
      "set_real_ip_from 127.0.0.0/8;\nreal_ip_header proxy_protocol;",
    ...(recipe.catchAllIsFirst ? [...catchAll, ...sites] : [...sites, ...catchAll]),
    recipe.stats && block(...stats, "location = /stats { stub_status; }", "location / { return 404; }"),
  );
  return createNginx({ dir, main: recipe.front && streamBlock(recipe, setting), http: http.join("\n") });
}
