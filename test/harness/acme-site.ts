import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { vi } from "vitest";
import type { OpenOptions } from "../../packages/cli/src/index.ts";
import { startAcmeProxy } from "./acme-proxy.ts";
import { command, LIBRARY } from "./certctl.ts";
import { defer } from "./cleanup.ts";
import { freshName, type PebbleOptions, startPebble } from "./pebble.ts";
import { listen } from "./ports.ts";
import { scratch } from "./scratch.ts";

export type WebrootCa = Awaited<ReturnType<typeof startWebrootCa>>;
export type Site = Awaited<ReturnType<WebrootCa["site"]>>;

/** Pebble, and a web server on its validation port, so that any number of sites can order at once. */
export async function startWebrootCa(options: PebbleOptions = {}) {
  // The library runs in this process, where a developer's own proxy may be set.
  vi.stubEnv("no_proxy", "*");
  const { openCertctl }: typeof import("../../packages/cli/src/index.ts") = await import(LIBRARY);
  const pebble = await startPebble(options);
  const webroots: string[] = [];
  const server = createServer(({ url = "" }, response) => {
    Promise.any(webroots.map((root) => readFile(join(root, url)))).then(
      (body) => response.end(body),
      () => response.writeHead(404).end(),
    );
  });
  await listen(server, pebble.httpPort);

  /** A home with a name, a webroot and a proxy of its own, to be driven as a library or as a command. */
  async function site(proxyOptions: Parameters<typeof startAcmeProxy>[1] = {}, open: OpenOptions = {}) {
    const proxy = await startAcmeProxy(pebble, proxyOptions);
    const [name, webroot, cli] = [freshName(), scratch(), command()];
    webroots.push(webroot);
    const warnings: string[] = [];
    const certctl = await openCertctl({
      home: cli.home,
      onEvent: ({ type, message, hint }) => type === "warning" && warnings.push(`${message}\n${hint}`),
      ...open,
    });
    defer(() => certctl.close());
    return {
      name,
      webroot,
      proxy,
      cli,
      certctl,
      warnings,
      live: cli.live(name),
      /** The arguments of the command that issues it. */
      args: ["issue", name, ...proxy.args, "--webroot", webroot],
      issue: (more = {}, acme = {}) =>
        certctl.issue({ names: [name], name, acme: { ...proxy.options, webroot, ...acme }, ...more }),
    };
  }

  return { pebble, site };
}

/** The error that a call fails with. */
export const failureOf = (call: Promise<unknown>) =>
  call.then(
    () => Promise.reject(new Error("It succeeded")),
    (error) => error,
  );
