// `apply` for ACME sites whose server does not pass challenges on yet.
import { get } from "node:http";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { failureOf } from "../harness/acme-site.ts";
import {
  freePort,
  freshName,
  type Pebble,
  readText,
  startHaproxy,
  startNginx,
  startPebble,
  writeFile,
} from "../harness/index.ts";
import { applyHost } from "../harness/scenes/apply-host.ts";

let pebble: Pebble;
let acme: object;
beforeAll(async () => {
  vi.stubEnv("no_proxy", "*");
  pebble = await startPebble();
  acme = { directory: pebble.directory, directoryCa: pebble.caFile, agreeTos: true };
});

/** Each answers 403 to all plain HTTP. */
const SERVERS = {
  nginx: (names: string[]) =>
    startNginx({
      http: names
        .map(
          (name) =>
            `server {\n listen 127.0.0.1:${pebble.httpPort};\n server_name ${name};\n return 403;\n}\n`,
        )
        .join(""),
    }),
  haproxy: () =>
    startHaproxy({ body: `frontend web\n  bind 127.0.0.1:${pebble.httpPort}\n  http-request deny\n` }),
};

async function sites(type: keyof typeof SERVERS, count: number) {
  const names = Array.from({ length: count }, () => freshName());
  const [host, httpsPort, server] = await Promise.all([applyHost(), freePort(), SERVERS[type](names)]);
  const install = [{ type, config: server.config, editConfig: true, httpsPort }];
  return { host, httpsPort, server, names, entries: names.map((name) => ({ names: [name], acme, install })) };
}

function challengeStatus(host: string): Promise<number | undefined> {
  const request = { host: "127.0.0.1", port: pebble.httpPort, path: "/.well-known/acme-challenge/x" };
  return new Promise((resolve, reject) =>
    get({ ...request, headers: { host }, agent: false }, (reply) => resolve(reply.resume().statusCode)).on(
      "error",
      reject,
    ),
  );
}

const breakDns = (name: string) => pebble.dns.manage("set-servfail", { host: `${name}.` });

describe.each(["nginx", "haproxy"] as const)("%s", (type) => {
  test("all sites share one reload for their routes and one for the deploy, though an order fails", async () => {
    const { host, httpsPort, server, names, entries } = await sites(type, 4);
    const [good, bad] = [names.toSpliced(1, 1), names[1]];
    await breakDns(bad);
    const { certificates } = await host.attempt(entries);
    expect(certificates.map(({ action, ok }) => [action, ok])).toEqual(
      names.map((name) => (name === bad ? ["failed", false] : ["issued", true])),
    );
    expect(server.reloads()).toBe(2);
    for (const name of good) await host.expectServed(httpsPort, name, { ca: pebble.rootPem });
    expect(readText(server.config)).not.toContain(`certctl/${bad}`);
    expect(await challengeStatus(bad)).toBe(403);

    await pebble.dns.manage("clear-servfail", { host: `${bad}.` });
    await host.apply(entries);
    expect((await host.certctl.renew({ force: true })).ok).toBe(true);
    for (const name of names) await host.expectServed(httpsPort, name, { ca: pebble.rootPem });
    await host.expectSettled(entries);
  });

  test.each([true, false])("what it prints rebuilds the host, with redirect: %s", async (redirect) => {
    const { host, httpsPort, server, names, entries } = await sites(type, 1);
    const before = readText(server.config);
    await host.apply([{ ...entries[0], redirect }]);
    const edited = readText(server.config);
    const [printed] = JSON.parse(await host.certctl.printState({ format: "json" })).certificates;
    expect(printed.install[0].redirect).toBe(redirect ? undefined : false);

    await host.cli.ok("uninstall", names[0], type, "--edit-config");
    await host.certctl.remove(names[0]);
    expect(readText(server.config)).toBe(before);
    await host.apply([printed]);
    await host.expectServed(httpsPort, names[0], { ca: pebble.rootPem });
    expect(readText(server.config)).toBe(edited);
  });

  test("when every order fails, the server is as it was, in its files and as it runs", async () => {
    const { host, server, names, entries } = await sites(type, 2);
    const before = readText(server.config);
    for (const name of names) await breakDns(name);
    const { certificates, changed } = await host.attempt(entries);
    expect([changed, ...certificates.map(({ action }) => action)]).toEqual([false, "failed", "failed"]);
    expect([readText(server.config), server.reloads()]).toEqual([before, 2]);
    for (const name of names) expect(await challengeStatus(name)).toBe(403);
  });
});

test("a slow order does not cost the others a reload of their own", async () => {
  const { host, httpsPort, server, names, entries } = await sites("nginx", 3);
  await host.apply(entries.with(0, { ...entries[0], acme: { ...acme, preHook: "sleep 7" } }));
  expect(server.reloads()).toBe(2);
  for (const name of names) await host.expectServed(httpsPort, name, { ca: pebble.rootPem });
});

test("routes that a killed run left are taken out by the next renew, and the next apply finishes", async () => {
  const { host, httpsPort, server, names, entries } = await sites("nginx", 2);
  const before = readText(server.config);
  const fatal = entries.map((entry) => ({ ...entry, acme: { ...acme, preHook: "kill -9 $PPID" } }));
  await host.cli.run("apply", writeFile(host.file, JSON.stringify({ certificates: fatal })));
  for (const name of names) expect(await challengeStatus(name)).toBe(404);

  await host.certctl.renew();
  expect(readText(server.config)).toBe(before);
  for (const name of names) expect(await challengeStatus(name)).toBe(403);
  await host.apply(entries);
  for (const name of names) await host.expectServed(httpsPort, name, { ca: pebble.rootPem });
});

test("a route that the server refuses holds back no other", async () => {
  const { host, httpsPort, server, names, entries } = await sites("nginx", 3);
  // The route's own location then stands twice.
  const clash = `server_name ${names[1]} other.test;\n location /.certctl/${names[1]}/.well-known/acme-challenge/ { }`;
  server.configure({ text: readText(server.config).replace(`server_name ${names[1]};`, clash) });
  const { certificates } = await host.attempt(entries);
  expect(certificates.map(({ action, error }) => [action, error?.code])).toEqual([
    ["issued", undefined],
    ["failed", "CONFIG_REJECTED"],
    ["issued", undefined],
  ]);
  for (const name of names.toSpliced(1, 1)) await host.expectServed(httpsPort, name, { ca: pebble.rootPem });
});

test("a missing agreement to the terms is found before anything changes, and is needed only once", async () => {
  const { host, server, entries } = await sites("nginx", 2);
  const silent = entries.map((entry) => ({ ...entry, acme: { ...acme, agreeTos: undefined } }));
  for (const dryRun of [true, false])
    expect(await failureOf(host.attempt(silent, { dryRun }))).toMatchObject({
      code: "ACME_TERMS",
      message: expect.stringContaining(`${host.file}:`),
      hint: expect.stringContaining("agreeTos: true"),
    });
  expect(server.reloads()).toBe(0);
  await host.apply(entries.slice(0, 1));
  expect((await host.apply(silent)).certificates.map(({ action }) => action)).toEqual([
    "unchanged",
    "issued",
  ]);
});

test("a failed order's hint names the file's key, not a flag", async () => {
  const host = await applyHost();
  const entry = { names: [freshName()], acme: { ...acme, directoryCa: undefined, webroot: "." } };
  const [{ error }] = (await host.attempt([entry])).certificates;
  expect(error).toMatchObject({ code: "ACME_UNTRUSTED", hint: expect.stringContaining("`directoryCa`") });
  expect(error.message).not.toContain("Node");
});
