// What surrounds a generated configuration: its applications, ports and certificate files.
import { createServer, type RequestListener } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { join } from "node:path";
import { freePort, freePorts, listen, scratch, writeFile } from "../index.ts";
import { pairFor } from "./generated-certificates.ts";
import { type EditRecipe, PASSED_NEIGHBOUR } from "./generated-edit-recipes.ts";

const OTHERS = ["old", "new", "office", "secure", "plain", "panel", "default"] as const;

/** Every page says which application it is from, so that two pages with the same text are the same page. */
function application(pageAt: (path: string) => string | undefined): RequestListener {
  return ({ url = "" }, response) => {
    const page = pageAt(url);
    response.writeHead(page ? 200 : 404, {
      "content-type": "text/plain",
      "content-length": page?.length ?? 0,
    });
    response.end(page);
  };
}

export type Applications = Awaited<ReturnType<typeof startApplications>>;

/** They keep no state, so all seeds share them. Call it in `beforeAll`. */
export async function startApplications() {
  const start = async (pageAt: (path: string) => string | undefined) =>
    `127.0.0.1:${await listen(createServer(application(pageAt)))}`;
  const sitePage = (path: string) =>
    /^\/(old|new|stats|\.well-known)/.test(path) ? undefined : `site ${path}`;
  const others = {} as Record<(typeof OTHERS)[number], string>;
  for (const label of OTHERS) others[label] = await start((path) => `the ${label} application ${path}`);
  const names = [PASSED_NEIGHBOUR];
  const pair = await pairFor({ label: "passed", names, keyType: "p256", expired: false, signed: true });
  const passed = createTlsServer(
    pair,
    application((path) => `passed ${path}`),
  );
  return {
    ...others,
    passed: `127.0.0.1:${await listen(passed)}`,
    site: {
      "404": await start(sitePage),
      "front page": await start((path) => sitePage(path) ?? "site /"),
      down: `127.0.0.1:${await freePort()}`,
    },
  };
}

export type Setting = Awaited<ReturnType<typeof settingFor>>;

/** `httpPort` is where Pebble validates, for a recipe that orders from it. */
export async function settingFor(recipe: EditRecipe, applications: Applications, httpPort?: number) {
  const dir = scratch();
  // In the order of 80, 443, 4443, 8080 and 8404.
  const [http = 0, https = 0, inner = 0, other = 0, stats = 0, relay = 0] = (await freePorts(6)).sort();
  const pem = (label: keyof EditRecipe["certificates"]) => join(dir, "tls", `${label}.pem`);
  const key = (label: keyof EditRecipe["certificates"]) => join(dir, "tls", `${label}.key`);
  for (const label of ["site", "neighbour", "catchAll", "stats"] as const) {
    const pair = await pairFor(recipe.certificates[label]);
    if (recipe.server === "nginx") writeFile(key(label), pair.key, 0o600);
    writeFile(pem(label), recipe.server === "nginx" ? pair.cert : pair.cert + pair.key, 0o600);
  }
  return {
    dir,
    ports: { http: httpPort ?? http, https, inner, other, stats, relay },
    apps: { ...applications, site: applications.site[recipe.application] },
    pem,
    key,
  };
}
