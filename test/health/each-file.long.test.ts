import { chmodSync, cpSync, lstatSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command, run, scratch, serialOf, startPebble } from "../harness/index.ts";
import { createGate, enrol, SITE } from "../harness/scenes/gate.ts";

/** Root reads a file of any mode unless it gives up both rights. */
const OBEY_MODES =
  process.getuid?.() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : [];

/** Under TLS 1.2 the server shows its certificate before it turns a stranger away. */
async function presented(port: number): Promise<string> {
  const { stdout } = await run("openssl", ["s_client", "-tls1_2", "-connect", `127.0.0.1:${port}`], {
    input: "Q\n",
  });
  return serialOf(stdout);
}

const FAULTS = {
  deleted: (path: string) => rmSync(path),
  emptied: (path: string) => writeFileSync(path, ""),
  unreadable: (path: string) => chmodSync(path, 0),
};

test.for(Object.keys(FAULTS))(
  "with any one file of the home %s, renewals and revocations arrive or check says so",
  { timeout: 900_000 },
  async (fault) => {
    const [pebble, gate, mail] = [await startPebble(), await createGate({ server: "haproxy" }), scratch()];
    const certctl = command({ wrapper: OBEY_MODES });
    await certctl.ok("ca", "init");
    await certctl.ok("issue", SITE);
    await certctl.ok(...gate.install());
    await gate.server.start();
    await certctl.ok("issue", "mail.test", ...pebble.args, ...pebble.standaloneArgs);
    await certctl.ok("install", "mail.test", "files", "--dir", mail);
    await certctl.ok("alerts", "set", "--command", "true");
    await certctl.ok("alerts", "mute", "old.test");
    await enrol(certctl, "alice");
    await certctl.ok("export", "alice", "--out", "alice.pem");
    await certctl.ok("renew");
    const held = scratch();
    cpSync(certctl.live("alice").dir, held, { recursive: true, dereference: true });
    const alice = gate.client({
      cert: join(held, "cert.pem"),
      key: join(held, "privkey.pem"),
      chain: join(held, "chain.pem"),
    });
    expect(await alice.visit()).toBe(true);

    const folders = [certctl.home, mail];
    const serverFiles = ["site.pem", "clients.pem", "clients.crl"].map((name) => join(gate.server.dir, name));
    const copies = [...folders, ...serverFiles].map((path) => [path, join(scratch(), "copy")]);
    const copy = (from: string, to: string) => {
      rmSync(to, { recursive: true, force: true });
      cpSync(from, to, { recursive: true, verbatimSymlinks: true });
    };
    for (const [path, kept] of copies) copy(path, kept);
    const serials = async () => [await presented(gate.port), serialOf(join(mail, "cert.pem"))];
    const files = readdirSync(certctl.home, { recursive: true, encoding: "utf8" }).filter(
      (file) => lstatSync(join(certctl.home, file)).isFile() && !/^live\/[^.]/.test(file),
    );
    expect(files.length).toBeGreaterThan(20);

    const outcomes = { noticed: 0, harmless: 0 };
    for (const file of files) {
      FAULTS[fault](join(certctl.home, file));
      const isNoticed = (await certctl.run("check")).code !== 0;
      outcomes[isNoticed ? "noticed" : "harmless"]++;
      if (!isNoticed) {
        const before = await serials();
        const { output } = await certctl.run("renew", "--force", SITE, "mail.test");
        const now = await serials();
        expect
          .soft(
            now.filter((serial, index) => serial && serial !== before[index]),
            `${file}\n${output}`,
          )
          .toHaveLength(2);
        const revocation = await certctl.run("revoke", "alice");
        expect.soft(await alice.ways(), `${file}\n${revocation.output}`).toEqual([]);
      }
      for (const [path, kept] of copies) copy(kept, path);
      if (!isNoticed) await gate.server.reload();
    }
    expect(Math.min(outcomes.noticed, outcomes.harmless)).toBeGreaterThan(3);
    await certctl.ok("check");
    expect(await alice.visit()).toBe(true);
  },
);
