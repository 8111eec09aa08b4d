// One rule, for each way in which a server keeps TLS sessions and each way in which a CRL reaches it:
// either OpenSSL is refused as the revoked client, anew and with its session, in TLS 1.2 and 1.3,
// or the revocation exits 1, and `check` is critical with a fix that works.
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { type Command, command, freePort, readText, startPostgres, writeFile } from "../index.ts";
import { createGate, enrol, type Gate, type GateOptions, SITE } from "./gate.ts";

const CACHE = "ssl_session_cache shared:TLS:1m;";
const KEY_FILE = "ssl_session_ticket_key ~/ticket.key;";
const NO_TICKETS = "ssl_session_tickets off;";

/** `mayFail` is for the set-ups whose sessions no file of ours can end, at least in some version of the server. */
const SERVERS: [string, GateOptions & { mayFail?: boolean }][] = [
  ["nginx as it comes", { server: "nginx" }],
  ["nginx with a cache", { server: "nginx", site: `${CACHE} ${NO_TICKETS}` }],
  ["nginx with a cache and tickets", { server: "nginx", site: CACHE }],
  ["nginx with a ticket key file", { server: "nginx", site: KEY_FILE }],
  ["nginx with a cache, beside a default site", { server: "nginx", site: CACHE, defaultSite: "" }],
  [
    "nginx with the default site's cache",
    { server: "nginx", site: NO_TICKETS, defaultSite: `${CACHE} ${NO_TICKETS}`, mayFail: true },
  ],
  ["nginx with the default site's key file", { server: "nginx", defaultSite: KEY_FILE, mayFail: true }],
  ["HAProxy with tickets", { server: "haproxy" }],
  ["HAProxy with only its cache", { server: "haproxy", site: "no-tls-tickets" }],
  [
    "HAProxy with a ticket key file",
    { server: "haproxy", site: "tls-ticket-keys ~/ticket.keys", mayFail: true },
  ],
];

interface Hosts {
  /** Where clients are enrolled and revoked. */
  ca: Command;
  /** Where the server runs. */
  host: Command;
  /** More arguments for `install`. */
  flags?: string[];
  /** Called once the server runs. */
  started?(): Promise<unknown>;
  /** Resolves to the run that has to tell of a failure. */
  revoke(name: string): ReturnType<Command["run"]>;
}

export const WAYS: Record<string, () => Promise<() => Promise<Hosts>>> = {
  "on the CA's own host": async () => async () => {
    const ca = command();
    await ca.ok("ca", "init");
    await ca.ok("issue", SITE);
    return { ca, host: ca, revoke: (name) => ca.run("revoke", name) };
  },

  "on another host of a fleet": async () => {
    const postgres = await startPostgres();
    return async () => {
      const { env } = await postgres.database();
      const [ca, host] = [command({ env }), command({ env })];
      await ca.ok("ca", "init");
      await ca.ok("issue", SITE);
      const started = async () =>
        host.start("daemon", "--challenges", `127.0.0.1:${await freePort()}`).waitForOutput(/Pass over/);
      return { ca, host, started, revoke: (name) => ca.run("revoke", name) };
    };
  },

  "on a host with --ca URL": async () => {
    const [ca, port] = [command(), await freePort()];
    await ca.ok("ca", "init");
    const root = writeFile(join(ca.cwd, "root.pem"), (await ca.ok("ca", "export")).stdout);
    const serving = ca.start(
      "ca",
      "serve",
      "--listen",
      `127.0.0.1:${port}`,
      "--hostname",
      "127.0.0.1",
      "--allow",
      "test",
    );
    await serving.waitForOutput(/\/directory/);
    return async () => {
      const host = command();
      await host.ok("issue", SITE, "--self-signed");
      const flags = ["--ca", `https://127.0.0.1:${port}/acme/directory`, "--directory-ca", root];
      return { ca, host, flags, revoke: (name) => ca.ok("revoke", name).then(() => host.run("renew")) };
    };
  },
};

/** Does what a hint says, to the line that it names. */
async function follow(hint: string, { server }: Gate): Promise<void> {
  const lines = readText(server.config).split("\n");
  const steps: [RegExp, (line: string) => string][] = [
    [/set ssl_session_cache to off at \S+?:(\d+)/i, (line) => line.replace(/shared:[^;]+/, "off")],
    [
      /remove every ssl_session_ticket_key at \S+?:(\d+)/i,
      (line) => line.replace(/ssl_session_ticket_key[^;]+;/, ""),
    ],
    [/Take tls-ticket-keys out of the line at \S+?:(\d+)/, (line) => line.replace(/tls-ticket-keys \S+/, "")],
  ];
  for (const [words, change] of steps) {
    const index = Number(words.exec(hint)?.[1]) - 1;
    if (index >= 0) lines[index] = change(lines[index]);
  }
  expect(hint).toMatch(/and reload/);
  writeFile(server.config, lines.join("\n"));
  await server.reload();
}

/** `overcautious` is the set-up, if any, in which this version of the server ends the sessions although we warn of them. */
export function testRevocations(ways = Object.keys(WAYS), overcautious?: string): void {
  describe.each(ways)("%s", (way) => {
    let nextHosts: () => Promise<Hosts>;
    let count = 0;
    beforeAll(async () => {
      nextHosts = await WAYS[way]();
    });

    test.each(SERVERS)("%s", async (title, { mayFail, ...options }) => {
      const [{ ca, host, flags = [], started, revoke }, gate] = await Promise.all([
        nextHosts(),
        createGate(options),
      ]);
      const name = `alice${++count}`;
      const [alice, bob] = (await Promise.all([enrol(ca, name), enrol(ca, `bob${count}`)])).map(gate.client);
      await host.ok(...gate.install(), ...flags);
      await gate.server.start();
      await host.run("renew");
      await started?.();
      expect([await alice.visit(), await bob.visit()]).toEqual([true, true]);

      const { code, output } = await revoke(name);
      if (code !== 0) {
        expect({ code, mayFail, output }).toMatchObject({ code: 1, mayFail: true });
        // It does not cry wolf.
        expect((await alice.ways()).some((way) => way.startsWith("resumed"))).toBe(title !== overcautious);
        for (const each of new Set([ca, host].filter((one) => flags.length === 0 || one === host)))
          expect((await each.run("check")).code).toBe(2);
        const { problems } = (await host.run("check", "--json")).json;
        await follow(problems[0].hint, gate);
      }
      expect(await alice.ways(), output).toEqual([]);
      expect(await bob.visit()).toBe(true);
      expect((await host.run("check", "--json")).json.problems).toEqual([]);
    });
  });
}
