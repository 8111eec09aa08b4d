// The visitors of a generated configuration. All of them are curl.
import { certificatesIn, run } from "../index.ts";
import {
  type EditRecipe,
  NAME,
  PANEL,
  PASSED_NEIGHBOUR,
  PATHS,
  PLAIN_NEIGHBOUR,
  SECURE_NEIGHBOUR,
  UNKNOWN,
} from "./generated-edit-recipes.ts";
import type { Setting } from "./generated-edit-stage.ts";
import { present } from "./generated-recipes.ts";

/** Not 127.0.0.1, which access rules let in. */
const VISITOR = "127.0.0.9";

export interface Page {
  name: string;
  port: "http" | "https" | "other" | "stats";
  path: string;
  url: string;
}

export interface Fetched extends Page {
  /** 0 if there was no reply. */
  status: number;
  body: string;
  /** Where the redirects ended. */
  last: string;
  /** curl's exit code for this URL. */
  exit: number;
  error: string;
  /** Of the certificate that the last connection was shown. */
  serial?: string;
}

export function pagesFor(recipe: EditRecipe, { ports }: Setting): Page[] {
  const names = present(
    ...recipe.siteNames,
    recipe.secureNeighbour && SECURE_NEIGHBOUR,
    recipe.plainNeighbour && PLAIN_NEIGHBOUR,
    recipe.front === "sni" && PASSED_NEIGHBOUR,
    recipe.catchAll && PANEL,
    UNKNOWN,
  );
  const page = (name: string, port: Page["port"], path: string): Page => {
    const isTls = port === "https" || (port === "stats" && recipe.stats === "tls");
    return { name, port, path, url: `${isTls ? "https" : "http"}://${name}:${ports[port]}${path}` };
  };
  // A rule that the recipe lacks leaves its path a page like any other.
  const paths = PATHS.filter((path, index) => index < 4 || recipe.rules.some((rule) => path === `/${rule}/`));
  const sitePorts = present<Page["port"]>("http", "https", recipe.otherPort && "other");
  return [
    ...names.flatMap((name) => sitePorts.flatMap((port) => paths.map((path) => page(name, port, path)))),
    ...(recipe.stats ? [NAME, UNKNOWN] : []).map((name) => page(name, "stats", "/stats")),
  ];
}

/** One curl fetches all the pages. Every name leads to 127.0.0.1. */
async function curl(pages: Page[], options: string[]): Promise<Fetched[]> {
  if (pages.length === 0) return [];
  const { stdout, output, code, signal } = await run("curl", [
    ...["--disable", "--silent", "--http1.1", "--max-time", "30", "--no-sessionid"],
    ...["--connect-to", "::127.0.0.1:", "--interface", VISITOR],
    ...["--write-out", "~result %{http_code} %{exitcode} %{url_effective} %{errormsg}\n%{certs}~end\n"],
    ...options,
    ...pages.map(({ url }) => url),
  ]);
  const results = [...stdout.matchAll(/(.*?)~result (\d+) (\d+) (\S+) ([^\n]*)\n(.*?)~end\n/gs)];
  if (results.length !== pages.length)
    throw new Error(`curl ended early, with ${signal ?? code}:\n${output.slice(-500)}`);
  return pages.map((page, index) => {
    const [, body = "", status, exit, last = "", error = "", chain = ""] = results[index] ?? [];
    return {
      ...page,
      status: exit === "0" ? Number(status) : 0,
      // A status page has counters, so its title stands for it.
      body: /Active connections|Statistics Report/.exec(body)?.[0] ?? body,
      last,
      exit: Number(exit),
      error,
      serial: chain.includes("-----BEGIN") ? certificatesIn(chain)[0]?.serialNumber : undefined,
    };
  });
}

export interface Trust {
  /** The root of the CA that certctl uses, and nothing else. */
  root: string;
  /** That, the public CA, and the site's own certificate if it is self-signed. */
  browser: string;
  /** A folder without certificates, to replace the system's. */
  empty: string;
}

export type Survey = Awaited<ReturnType<typeof survey>>;

export async function survey(recipe: EditRecipe, pages: Page[], trust: Trust) {
  const ask = (some: Page[], roots: string, ...options: string[]) =>
    curl(
      some,
      present(
        "--cacert",
        roots,
        "--capath",
        trust.empty,
        recipe.balancer && "--haproxy-protocol",
        ...options,
      ),
    );
  const follow = ["--location", "--max-redirs", "8"];
  // curl reports the certificate of a new connection only.
  const fresh = ["--header", "Connection: close"];
  const fronts = pages.filter(({ url, path }) => url.startsWith("https:") && ["/", "/stats"].includes(path));
  const careful = await ask(pages, trust.browser, ...follow);
  const warned = careful.filter(({ exit }) => exit === 60);
  const clickedThrough = await ask(warned, trust.browser, "--insecure", ...follow);
  return {
    /** Follows redirects, and stops at a certificate warning. */
    careful,
    /** Goes on after the warning. */
    careless: careful.map((each) => clickedThrough.find(({ url }) => url === each.url) ?? each),
    /** The certificate of each name on each TLS port. */
    shown: await ask(fronts, trust.browser, "--insecure", ...fresh),
    /** The certificate's names on the HTTPS port, by a client that trusts the root alone. */
    rootAlone: await ask(
      fronts.filter(({ name, port }) => port === "https" && recipe.names.includes(name)),
      trust.root,
      ...fresh,
    ),
  };
}
