// More certificates than fit on one `bind` line, of which HAProxy reads 64 words.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failureOf } from "../harness/acme-site.ts";
import {
  freePorts,
  handshake,
  opensslCertificate,
  readText,
  serialOf,
  startHaproxy,
} from "../harness/index.ts";
import { applyHost } from "../harness/scenes/apply-host.ts";

/** A running HAProxy whose TLS bind has room for so many more words. */
async function hostWithRoom(room: number) {
  const [host, [plain, httpsPort], old] = await Promise.all([
    applyHost(),
    freePorts(2),
    opensslCertificate(["old.test"]),
  ]);
  const bind = `bind 127.0.0.1:${httpsPort} ssl crt ${old.combined}${" no-sslv3".repeat(64 - 5 - room)}`;
  const haproxy = await startHaproxy({
    socket: true,
    body: `frontend web\n  bind 127.0.0.1:${plain}\n  ${bind}\n  http-request return status 200\n`,
  });
  const entry = (name: string, more = {}) => ({
    names: [name],
    install: [{ type: "haproxy", config: haproxy.config, editConfig: true, httpsPort, ...more }],
  });
  return { host, haproxy, httpsPort, old, entry, list: join(haproxy.dir, "certctl/1.crt-list") };
}

test("those that do not fit go to a list, with one reload, and each can be renewed, renamed, moved and taken out", async () => {
  const { host, haproxy, httpsPort, old, entry, list } = await hostWithRoom(5);
  const before = readText(haproxy.config);
  const names = ["a.test", "b.test", "c.test", "d.test"];
  await host.apply(names.map((name) => entry(name)));
  expect(haproxy.reloads()).toBe(1);
  expect((await host.certctl.renew({ force: true })).ok).toBe(true);
  for (const name of names) await host.expectServed(httpsPort, name);
  expect((await handshake(httpsPort)).serial).toBe(serialOf(old.cert));
  await host.expectSettled(names.map((name) => entry(name)));

  const moved = join(haproxy.dir, "moved.pem");
  const later = [
    entry("a.test"),
    entry("b.test"),
    { ...entry("c.test"), name: "shop" },
    entry("d.test", { pem: moved }),
  ];
  await host.apply(later, { prune: true });
  await haproxy.reload();
  await host.expectServed(httpsPort, "c.test", { name: "shop" });
  await host.expectServed(httpsPort, "d.test");
  expect(readText(list)).not.toMatch(/certctl\(c\.test\)|d\.test\.pem/);

  // The list outlasts the certificate that began it.
  for (const name of ["b.test", "a.test", "shop"])
    await host.cli.ok("uninstall", name, "haproxy", "--edit-config");
  await host.expectServed(httpsPort, "d.test");
  await host.cli.ok("uninstall", "d.test", "haproxy", "--edit-config");
  expect([readText(haproxy.config), existsSync(join(list, ".."))]).toEqual([before, false]);
});

test("a bind with no room even for a list is refused before anything is issued", async () => {
  const { host, entry } = await hostWithRoom(1);
  expect((await failureOf(host.apply([entry("a.test")]))).message).toContain("the bind is full");
  expect(await host.names()).toEqual([]);
});
