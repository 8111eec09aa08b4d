// Revocation only moves forward: after a restore, with a certificate that the ledger lacks, and past a damaged ledger.
import { cpSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  createNginx,
  freePort,
  openssl,
  readText,
  runOk,
  scratch,
  serialOf,
  writeFile,
} from "../harness/index.ts";
import { prepare } from "../harness/library.ts";
import { crlVerdict, ended, file, opensslCa, opensslRequest, withCa } from "../harness/scenes/ca-tools.ts";
import { shownTo } from "../harness/scenes/openssl-clients.ts";

const REVOKED = "certificate revoked";

/** A CA with three clients, and a target that keeps its CRLs. */
async function host(...init: string[]) {
  const [cli, dir] = [await withCa(...init), scratch()];
  const [caFile, crlFile] = [join(dir, "clients.pem"), join(dir, "clients.crl")];
  await prepare(cli, async (library) => {
    for (const name of ["alice", "bob", "carol"]) await library.issue({ names: [name], client: true });
    await library.issue({ names: ["api.test"], install: [{ type: "files", dir, caFile, crlFile }] });
  });
  const copyOf = (name: string) => file(readText(cli.live(name).fullchain));
  const [alice = "", bob = "", carol = ""] = ["alice", "bob", "carol"].map(copyOf);
  return {
    cli,
    dir,
    crlFile,
    alice,
    bob,
    carol,
    verdict: (cert: string) => crlVerdict(readText(cert), readText(caFile), readText(crlFile)),
    ledgerFile: (cert: string) => join(cli.home, "ledger", `default=${serialOf(cert)}.json`),
    /** Resolves to a function that loses the home, and restores it. */
    async backUp() {
      const to = join(scratch(), "backup");
      await prepare(cli, (library) => library.store.copy({ to }));
      return () => {
        rmSync(cli.home, { recursive: true });
        cpSync(to, cli.home, { recursive: true });
      };
    },
    async sign(name: string) {
      const csr = readText((await opensslRequest(`/CN=${name}`)).csr);
      return file((await prepare(cli, (library) => library.sign({ csr, client: true }))).fullchain);
    },
  };
}

const wordsOf = (output: string, command: string) =>
  new RegExp(`certctl (${command} .*)`).exec(output)?.[1]?.split(" ") ?? [];
const numberOf = async (crls: string) => {
  const last =
    readText(crls)
      .split(/(?=-----BEGIN)/)
      .at(-1) ?? "";
  return Number((await openssl("crl", "-in", file(last), "-noout", "-crlnumber")).split("=")[1]);
};

describe("a home that is restored from before a revocation", () => {
  test.each([["renew"], ["revoke bob"], ["ca rotate"], ["issue api.test"]])(
    "check is critical, and `%s` takes it back from the target's CRL",
    async (command) => {
      const { cli, alice, carol, crlFile, backUp, verdict } = await host();
      const restore = await backUp();
      await prepare(cli, (library) => library.revoke({ name: "alice" }));
      const [crls, number] = [readText(crlFile), await numberOf(crlFile)];
      restore();
      expect(await cli.run("check")).toMatchObject(ended(2, /would undo the revocation/));
      expect(readText(crlFile)).toBe(crls);

      expect((await cli.ok(...command.split(" "))).stderr).toContain("Put 1 lost revocation back");
      expect([await verdict(alice), await verdict(carol)]).toEqual([REVOKED, "OK"]);
      expect(await numberOf(crlFile)).toBeGreaterThan(number);
      await prepare(cli, async (library) => {
        const { certificates } = await library.renew({ names: ["alice"], force: true });
        expect(certificates).toMatchObject([{ action: "skipped" }]);
        expect((await library.check()).problems).toEqual([]);
      });
    },
  );

  test("nginx keeps the successor of a compromised certificate, and the hint replaces both", async () => {
    const [{ cli, crlFile, backUp }, dir, port] = [await host(), scratch(), await freePort()];
    const nginx = createNginx({
      dir,
      http: `server { listen 127.0.0.1:${port} ssl; server_name www.test; ssl_certificate ${dir}/www.crt; ssl_certificate_key ${dir}/www.key; }`,
    });
    await cli.ok("issue", "www.test");
    cpSync(cli.live("www.test").fullchain, `${dir}/www.crt`, { dereference: true });
    cpSync(cli.live("www.test").key, `${dir}/www.key`, { dereference: true });
    await nginx.start();
    await cli.ok("install", "www.test", "nginx", "--config", nginx.config);
    const restore = await backUp();
    await prepare(cli, async (library) => {
      await library.revoke({ name: "www.test", reason: "keyCompromise" });
      await library.issue({ names: ["www.test"] });
    });
    const shown = () => shownTo("tls12", `127.0.0.1:${port}`, "www.test");
    const [successor, saved] = [await shown(), file(readText(crlFile))];
    restore();
    rmSync(crlFile);

    expect((await cli.ok("ca", "crl", "--add", saved)).stderr).toContain("no longer renewed");
    const refused = await cli.run("renew");
    expect(refused).toMatchObject(ended(1, /is revoked, and .*www.crt holds another/));
    expect(await shown()).toBe(successor);
    await cli.ok(...wordsOf(refused.output, "issue www.test"));
    expect(await shown()).toBe(serialOf(cli.live("www.test").cert));
    await cli.ok("check");
  });

  test("`issue` replaces a compromised certificate whose own target has no CRL", async () => {
    const [{ cli, backUp, verdict }, dir] = [await host(), scratch()];
    await prepare(cli, (library) =>
      library.issue({ names: ["www.test"], install: [{ type: "files", dir }] }),
    );
    const restore = await backUp();
    await prepare(cli, (library) => library.revoke({ name: "www.test" }));
    restore();
    await cli.ok("issue", "www.test");
    expect(await verdict(join(dir, "fullchain.pem"))).toBe("OK");
  });

  test("a revoked intermediate stays revoked, and what it issued is not deployed again", async () => {
    const { cli, dir, alice, backUp, verdict } = await host();
    const restore = await backUp();
    const { intermediates } = await prepare(cli, (library) => library.ca.rotate());
    await prepare(cli, (library) => library.revoke({ serial: intermediates[1]?.serial }));
    const successor = readText(join(dir, "cert.pem"));
    restore();
    expect(await cli.run("renew")).toMatchObject(ended(1, /certctl ca rotate/));
    expect(readText(join(dir, "cert.pem"))).toBe(successor);
    await cli.run("ca", "rotate");
    await cli.ok("renew", "alice", "bob", "carol", "api.test");
    expect(await verdict(alice)).not.toBe("OK");
    expect(await verdict(join(dir, "fullchain.pem"))).toBe("OK");
  });

  test("without the key to sign with, the server keeps its CRL until the hint is followed", async () => {
    const [old, { cli }, dir] = [await opensslCa(), await host(), scratch()];
    const [lost, kept, rootKey] = [await old.issue("lost"), await old.issue("kept"), join(dir, "root.key")];
    await cli.ok("ca", "import", "--name", "old", "--cert", old.cert, "--key", old.key);
    await cli.ok("ca", "offline", "--name", "old", "--out", rootKey);
    await old.revoke(lost);
    const crls = await old.crl();
    const crlFile = writeFile(join(dir, "clients.crl"), crls);
    const where = ["--dir", dir, "--ca", "old", "--ca-file", join(dir, "clients.pem"), "--crl-file", crlFile];
    const refused = await cli.run("install", "api.test", "files", ...where);
    expect(refused).toMatchObject(ended(1, /would undo the revocation of 01/));
    expect(readText(crlFile)).toBe(crls);
    await cli.ok(...wordsOf(refused.output, "ca crl").map((word) => (word === "FILE" ? rootKey : word)));
    const verdict = (cert: string) => crlVerdict(readText(cert), readText(old.cert), readText(crlFile));
    expect([await verdict(lost), await verdict(kept)]).toEqual([REVOKED, "OK"]);
  });
});

test("revoke --cert takes what the CA signed after the backup, and nothing that it did not sign", async () => {
  const { cli, alice, bob, backUp, sign, verdict } = await host();
  const restore = await backUp();
  const dave = await sign("dave");
  restore();
  expect(await cli.run("revoke", "dave")).toMatchObject(ended(1, /--cert/));

  const issuer = (await openssl("x509", "-in", dave, "-noout", "-issuer", "-nameopt", "compat")).trim();
  const namesake = await opensslCa({ subject: issuer.replace("issuer=", "") });
  const { csr } = await opensslRequest("/CN=bob");
  const signing = ["-CA", namesake.cert, "-CAkey", namesake.key, "-set_serial", `0x${serialOf(bob)}`];
  const lookalike = file(await openssl("x509", "-req", "-in", csr, ...signing));
  for (const [cert, reason] of [
    [lookalike, /not signed by a private CA here/],
    [file(cli.root), /is a root/],
    [file(readText(dave) + readText(bob)), /2 leaf certificates/],
  ] as const)
    await expect(prepare(cli, (library) => library.revoke({ cert }))).rejects.toThrow(reason);

  await cli.ok("revoke", "--cert", dave);
  await cli.ok("revoke", "--cert", alice);
  expect(await Promise.all([dave, alice, bob].map(verdict))).toEqual([REVOKED, REVOKED, "OK"]);
  await prepare(cli, async (library) => {
    const revoked = await library.ca.issued({ revoked: true });
    expect(revoked.map(({ subject }) => subject).sort()).toEqual(["CN=alice", "CN=dave"]);
    expect((await library.show("alice")).status).toBe("revoked");
  });
});

describe("one damaged ledger file", () => {
  test.each([
    ["empty", (path: string) => writeFile(path, "")],
    ["garbage", (path: string) => writeFile(path, '{"entries": 7}')],
    [
      "unreadable",
      (path: string) => {
        rmSync(path);
        mkdirSync(path);
      },
    ],
  ])("%s: the others are revoked, listed and backed up, and check's fix works", async (_, damage) => {
    const { cli, alice, bob, ledgerFile, verdict } = await host();
    damage(ledgerFile(bob));
    const said = expect.stringContaining(ledgerFile(bob));
    expect((await cli.ok("revoke", "alice")).stderr).toEqual(said);
    expect(await cli.ok("ca", "issued")).toMatchObject({
      stderr: said,
      stdout: expect.stringContaining("carol"),
    });
    const to = join(scratch(), "backup");
    expect((await cli.ok("store", "copy", "--to", to)).stderr).toEqual(said);
    expect(readdirSync(join(to, "ledger"))).toHaveLength(3);

    const checked = await cli.run("check");
    expect(checked).toMatchObject({ code: 2, output: said });
    await runOk("sh", ["-c", /run: (mv .*)/.exec(checked.output)?.[1] ?? "false"]);
    await cli.ok("check");
    await cli.ok("revoke", "bob");
    expect([await verdict(alice), await verdict(bob)]).toEqual([REVOKED, REVOKED]);
  });

  test("a managed certificate is revoked from its record; of a signed request only the serial is known", async () => {
    const { cli, bob, ledgerFile, sign, verdict } = await host();
    const dave = await sign("dave");
    for (const cert of [bob, dave]) writeFile(ledgerFile(cert), "");
    expect((await cli.ok("revoke", "bob")).stderr).toContain("may be for a certificate of bob");
    const refused = await cli.run("revoke", "dave");
    expect(refused).toMatchObject(ended(1, /may be for a certificate of dave/));
    expect([await verdict(bob), await verdict(dave)]).toEqual([REVOKED, "OK"]);
    await cli.ok(...wordsOf(refused.output, "revoke"));
    expect(await verdict(dave)).toBe(REVOKED);
  });
});
