// What a revocation means for the clients of `ca serve`, after a restore and when an intermediate ends.
import { X509Certificate } from "node:crypto";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { run, scratch } from "../harness/index.ts";
import { file } from "../harness/scenes/ca-tools.ts";
import { RawClient } from "./raw-client.ts";
import { serveCa } from "./served-ca.ts";

const issuerOf = (chain = "") => chain.split(/(?=-----BEGIN)/)[1] ?? "";

/** What OpenSSL says when it fetches the CRLs from their addresses. */
async function verdict({ root }: { root: string }, chain: string, check = "-crl_check") {
  const args = ["verify", "-CAfile", file(root), "-untrusted", file(chain), check, "-crl_download"];
  const { code, output } = await run("openssl", [...args, file(chain)]);
  return code === 0 ? "OK" : output;
}

test("clients that were shut out stay out after a restore, and no other is", async () => {
  const [ca, dir, backup] = [await serveCa(), scratch(), join(scratch(), "backup")];
  const { library } = ca;
  const [caFile, crlFile] = [join(dir, "clients.pem"), join(dir, "clients.crl")];
  await library.issue({ names: ["api.test"], install: [{ type: "files", dir, caFile, crlFile }] });
  const enrol = async (name: string, names = [name]) => {
    const eab = await library.ca.eab.add({ for: names, challenge: false, client: true, uses: 5 });
    const client = await ca.account(eab);
    return { eab, client, chain: await client.obtain([name], { profile: "client" }) };
  };
  const [alice, bob, carol] = [
    await enrol("alice"),
    await enrol("bob", ["bob", "bob2"]),
    await enrol("carol"),
  ];
  await carol.client.obtain(["carol"], { profile: "client" });
  await library.store.copy({ to: backup });
  await library.revoke({ name: "alice" });
  await library.ca.eab.revoke(bob.eab.kid);
  await library.revoke({ serial: new X509Certificate(carol.chain).serialNumber });
  rmSync(ca.home, { recursive: true });
  cpSync(backup, ca.home, { recursive: true });
  await ca.restart();

  expect((await alice.client.again().order(["alice"])).outcome).toBe("401 unauthorized");
  expect((await (await ca.account(alice.eab)).order(["alice"])).outcome).toBe("400 rejectedIdentifier");
  expect((await new RawClient(ca).register(bob.eab)).outcome).toBe("403 unauthorized");
  expect(await ca.statusOf(carol.chain)).toBe("revoked");
  await carol.client.again().obtain(["carol"], { profile: "client" });
});

test("the CRL addresses of a chain work, also once its intermediate is revoked", async () => {
  const ca = await serveCa();
  const client = await ca.account();
  const said = () => ca.log.splice(0).filter(({ message }) => message?.includes("names no CRL address"));
  expect(said()).toHaveLength(1);
  const chains = [await client.obtain(["a.corp.test"])];
  await ca.library.ca.rotate();
  chains.push(await client.obtain(["a.corp.test"]));
  const [, second, first] = (await ca.library.ca.rotate()).intermediates;
  const sound = await client.obtain(["a.corp.test"]);

  await ca.library.revoke({ serial: first?.serial, reason: "keyCompromise" });
  expect(said()).toHaveLength(1);
  await ca.library.revoke({ serial: second?.serial, reason: "keyCompromise" });
  await ca.restart();
  expect(said()).toEqual([]);
  for (const chain of chains) expect(await verdict(ca, chain)).toContain("certificate revoked");
  expect(await verdict(ca, issuerOf(chains[1]))).toContain("certificate revoked");
  for (const link of [sound, issuerOf(sound)]) expect(await verdict(ca, link)).toBe("OK");
});

test("under a root that names its own CRL, a sound chain passes OpenSSL's check of all CRLs", async () => {
  const ca = await serveCa();
  await ca.library.ca.init({ name: "named", crlUrl: `http://127.0.0.1:${ca.port}/crl` });
  await ca.restart({ name: "named" });
  const root = Buffer.from(await ca.library.ca.export({ name: "named" })).toString();
  const client = new RawClient({ ...ca, root });
  await client.register();
  expect(await verdict({ root }, await client.obtain(["a.corp.test"]), "-crl_check_all")).toBe("OK");
});
