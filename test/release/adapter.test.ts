// A kind of server that core has never heard of, registered through core's entry points alone.
import { readFileSync } from "node:fs";
import { createServer, type Server } from "node:https";
import { createRequire } from "node:module";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import type { Adapter, AdapterPlugin, LocateOptions } from "../../packages/core/src/entries/adapter.ts";
import { CertctlError } from "../../packages/core/src/entries/api.ts";
import { createCertctl, openContext } from "../../packages/core/src/entries/core.ts";
import { defer, handshake, listen, REPOSITORY, scratch, serialOf, writeFile } from "../harness/index.ts";

// An adapter's package would depend on valibot itself.
const v = createRequire(join(REPOSITORY, "packages/core/package.json"))("valibot");

/** An application that keeps its certificate and key in one file, and reads it again when told to. */
interface Application {
  server: Server;
  reload(file: string): void;
}

function pluginFor(application: Application): AdapterPlugin {
  const adapter: Adapter<LocateOptions & { bundle: string }, { config: string[]; bundle: string }> = {
    locate: async (_certificate, { bundle }) => ({
      files: [{ path: bundle, role: "combined" }],
      server: { config: [], bundle },
    }),
    open: async ({ bundle }) => ({
      isRunning: async () => application.server.listening,
      check: async () => undefined,
      usage({ names }) {
        const { address: host, port } = application.server.address() as AddressInfo;
        return {
          kind: "served",
          listeners: [{ address: { host, port }, serverName: names[0] }],
          sites: [names],
        };
      },
      async activate() {
        application.reload(bundle);
        return "reload";
      },
      complaints: () => undefined,
    }),
  };
  return {
    type: "node",
    label: "the application",
    options: { bundle: { value: "file", description: "the file with its certificate and key" } },
    settings: v.object({ config: v.array(v.string()), bundle: v.string() }),
    load: async () => () => adapter,
  };
}

/** A running application with api.internal installed in it. */
async function installed() {
  const [home, bundle] = [join(scratch(), "home"), join(scratch(), "tls.pem")];
  const server = createServer();
  const port = await listen(server);
  const application: Application = {
    server,
    reload: (file) => server.setSecureContext({ cert: readFileSync(file), key: readFileSync(file) }),
  };
  const parts = {
    adapters: [pluginFor(application)],
    openShared: () => Promise.reject(new Error("This program has no shared store")),
    command: [],
  };
  /** Each call knows of the target only what the home has stored. */
  async function open() {
    const certctl = createCertctl(await openContext({ home }, parts));
    defer(() => certctl.close());
    return certctl;
  }
  const certctl = await open();
  await certctl.ca.init();
  await certctl.issue({ names: ["api.internal"] });
  const first = await certctl.install("api.internal", { type: "node", bundle, verifyTimeout: "1s" });
  const ca = Buffer.from(await certctl.ca.export()).toString();
  const served = async () => (await handshake(port, { servername: "api.internal", ca })).serial;
  return { application, bundle, first, open, served };
}

test("it is installed, renewed and taken back a version, each time verified", async () => {
  const { bundle, first, open, served } = await installed();
  expect(first.targets).toMatchObject([{ type: "node", status: "verified" }]);
  const firstSerial = await served();
  expect(firstSerial).toBe(serialOf(first.paths.cert));

  const certctl = await open();
  const { certificates } = await certctl.renew({ force: true });
  expect(certificates).toMatchObject([{ ok: true, targets: [{ status: "verified" }] }]);
  expect(await served()).not.toBe(firstSerial);
  expect(await served()).toBe(serialOf(bundle));

  await certctl.rollback("api.internal");
  expect(await served()).toBe(firstSerial);
});

test("a reload that does nothing is caught by the handshake, and the file is put back", async () => {
  const { application, bundle, open, served } = await installed();
  const [before, serial] = [readFileSync(bundle, "utf8"), await served()];
  const { reload } = application;
  application.reload = () => {};

  const certctl = await open();
  const [result] = (await certctl.renew({ force: true })).certificates;
  expect(result.error.message).toContain("the application still serves the old certificate");
  expect(readFileSync(bundle, "utf8")).toBe(before);
  expect(await served()).toBe(serial);

  application.reload = reload;
  expect((await certctl.renew()).certificates).toMatchObject([{ ok: true, action: "unchanged" }]);
  expect(await served()).not.toBe(serial);
});

test("an application that fails after taking the new certificate is given the old one again", async () => {
  const { application, open, served } = await installed();
  const serial = await served();
  const { reload } = application;
  application.reload = (file) => {
    reload(file);
    application.reload = reload;
    throw new CertctlError("RELOAD_FAILED", "A worker did not start", { hint: "See its log." });
  };

  const [result] = (await (await open()).renew({ force: true })).certificates;
  expect(result.error).toMatchObject({ code: "RELOAD_FAILED" });
  expect(await served()).toBe(serial);
});

test("an adapter that reads through its host sees the earlier edits of an apply, and one reload serves them", async () => {
  // The application's configuration has a line for each site: its name and its file.
  const dir = scratch();
  const config = writeFile(join(dir, "sites"), "");
  const server = createServer();
  const port = await listen(server);
  let reloads = 0;
  const placementOf = ({ name }) => ({
    files: [{ path: join(dir, `${name}.pem`), role: "combined" }],
    server: { config: [config] },
  });
  const adapterOn = (host) => ({
    locate: async (certificate) => placementOf(certificate),
    async proposeEdit(certificate) {
      const before = host.read(config).toString("latin1");
      const placement = placementOf(certificate);
      const line = `${certificate.name} ${placement.files[0].path}\n`;
      const changes = [{ path: config, before, after: before + line }];
      return before.includes(line)
        ? undefined
        : { lacks: ["No site"], code: "CONFIG_UNCLEAR", placement, changes, opens: [] };
    },
    async open() {
      const text = host.read(config).toString();
      return {
        isRunning: async () => true,
        check: async () => undefined,
        usage: ({ name }) =>
          text.includes(`${name} `)
            ? {
                kind: "served",
                listeners: [{ address: { host: "127.0.0.1", port }, serverName: name }],
                sites: [[name]],
              }
            : { kind: "unused", listeners: [], sites: [], unverifiable: "no site has it", hint: "Add one." },
        async activate() {
          reloads++;
          for (const [name, file] of readFileSync(config, "utf8")
            .trim()
            .split("\n")
            .map((line) => line.split(" ")))
            server.addContext(name, { cert: readFileSync(file), key: readFileSync(file) });
          return "reload";
        },
        complaints: () => undefined,
      };
    },
  });
  const settings = v.object({ config: v.array(v.string()) });
  const plugin = {
    type: "node",
    label: "the application",
    options: {},
    settings,
    load: async () => adapterOn,
  };
  const certctl = createCertctl(
    await openContext({ home: join(dir, "home") }, { adapters: [plugin], command: [] }),
  );
  defer(() => certctl.close());
  await certctl.ca.init();
  const names = ["a.internal", "b.internal", "c.internal"];
  const certificates = names.map((name) => ({
    names: [name],
    editConfig: true,
    install: [{ type: "node" }],
  }));
  const report = await certctl.apply(writeFile(join(dir, "certs.json"), JSON.stringify({ certificates })));

  expect([report.ok, reloads]).toEqual([true, 1]);
  const ca = Buffer.from(await certctl.ca.export()).toString();
  for (const servername of names)
    expect((await handshake(port, { servername, ca })).serial).toBe(serialOf(join(dir, `${servername}.pem`)));
});
