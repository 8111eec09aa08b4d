import { createPublicKey } from "node:crypto";
import { rmSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  assertVerifies,
  certtoolVerify,
  command,
  httpsRequest,
  LIBRARY,
  leafOf,
  listen,
  modeOf,
  openssl,
  opensslCertificate,
  opensslVerify,
  readText,
  scratch,
  snapshot,
  writeFile,
} from "../harness/index.ts";
import { crlVerdict, DAY, ended, file, opensslRequest, withCa } from "../harness/scenes/ca-tools.ts";

const keysIn = (home) =>
  Object.values(snapshot(home))
    .join()
    .match(/BEGIN [A-Z ]*PRIVATE KEY/g)
    .sort();

test("several CAs keep apart, and none is ever overwritten", async () => {
  const certctl = await withCa("--name", "web", "--subject", "/C=de/O=Müller & Söhne, KG/CN=日本 a_b");
  expect(await openssl("asn1parse", "-in", file(certctl.root))).toMatch(
    /PRINTABLESTRING +:DE\n[\s\S]*?UTF8STRING +:Müller & Söhne, KG\n[\s\S]*?UTF8STRING +:日本 a_b\n/,
  );
  await certctl.ok("ca", "init", "--name", "vpn");
  const before = snapshot(certctl.home);
  expect(await certctl.run("ca", "init", "--name", "web")).toMatchObject(ended(1, /already exists/));
  expect(await certctl.run("issue", "a.test")).toMatchObject(ended(1, /--ca: vpn, web/));
  expect(snapshot(certctl.home)).toEqual(before);
  await certctl.ok("issue", "a.test", "--ca", "web");
  await assertVerifies({ cert: certctl.live("a.test").fullchain, ca: certctl.root });
  expect((await certctl.json("ca", "issued", "--ca", "vpn")).certificates).toEqual([]);
});

test.each([
  ["missing", (path) => rmSync(path)],
  ["cut short", (path) => writeFile(path, readText(path).slice(0, 500))],
  ["edited", (path) => writeFile(path, readText(path).replace(/(BEGIN CERTIFICATE-----\\n)MI/g, "$1XX"))],
])("a CA whose file is %s is an error, never a new root", async (_, spoil) => {
  const certctl = await withCa();
  await certctl.ok("issue", "a.test");
  spoil(join(certctl.home, "authorities/default.json"));
  const before = snapshot(certctl.home);
  expect(await certctl.run("issue", "b.test")).toMatchObject(ended(1, /default\.json[\s\S]*backup/));
  expect(await certctl.run("ca", "init")).toMatchObject({ code: 1 });
  expect(snapshot(certctl.home)).toEqual(before);
});

test("nothing is handed out that the ledger could not record", async () => {
  const certctl = await withCa();
  writeFile(join(certctl.home, "ledger"), "");
  expect(await certctl.run("issue", "a.test")).toMatchObject({ code: 1 });
  expect(snapshot(certctl.live("a.test").dir)).toEqual({});
  expect(snapshot(join(certctl.home, "certificates"))).toEqual({});
  expect(await certctl.run("sign", (await opensslRequest("/CN=a.test")).csr)).toMatchObject({
    code: 1,
    stdout: "",
  });
});

test("a lifetime past the issuer's is cut short with a warning, and Apple's limit gets one too", async () => {
  const certctl = await withCa("--lifetime", "3y");
  expect((await certctl.ok("issue", "a.test", "--lifetime", "824d")).output).not.toMatch(/Apple|cut short/);
  expect((await certctl.ok("issue", "ann", "--client", "--lifetime", "900d")).output).not.toMatch(/Apple/);
  expect((await certctl.ok("issue", "b.test", "--lifetime", "9y")).output).toMatch(/cut short[\s\S]*Apple/);
  const { cert } = certctl.live("b.test");
  const clamped = leafOf(cert);
  expect(clamped.validTo).toBe(leafOf(certctl.root).validTo);
  const late = await certctl.with({ now: Date.now() + 1000 * DAY }).run("renew", "b.test");
  expect(late).toMatchObject(ended(1, /skipped[\s\S]*It expires in/i));
  expect(leafOf(cert).serialNumber).toBe(clamped.serialNumber);
});

test.each([
  [
    ["corp.test", "10.1.0.0/16"],
    ["corp.test", "a.b.corp.test", "*.corp.test", "10.1.255.1"],
    ["xcorp.test", "corp.test.example", "10.2.0.1", "::1"],
  ],
  [["corp.test"], ["a.corp.test"], ["10.0.0.1", "fd00::1"]],
  [
    ["10.0.0.0/9", "fd00::/8"],
    ["10.127.0.1", "fd12::1"],
    ["a.test", "localhost", "10.128.0.1", "fe80::1"],
  ],
])("--permit %j: we, OpenSSL and GnuTLS agree", async (permit, allowed, refused) => {
  const { createCa, createCertificate } = await import(LIBRARY);
  const { root, intermediate: issuer } = await createCa({ permit });
  const { csr } = await opensslRequest("/O=Thief");
  await assertVerifies({
    cert: (await createCertificate({ names: allowed, issuer })).fullchain,
    ca: root.cert,
  });
  const client = await createCertificate({ names: ["ann"], client: true, issuer });
  await assertVerifies({ cert: client.fullchain, ca: root.cert, purpose: "client" });
  for (const name of refused) {
    await expect(createCertificate({ names: [name], issuer })).rejects.toMatchObject({ code: "CA_REFUSED" });
    // The same name, signed with the intermediate's key behind our back.
    const altName = file(`subjectAltName=${/^[\d.]+$|:/.test(name) ? "IP" : "DNS"}:${name}`);
    const signer = ["-CA", file(issuer.cert), "-CAkey", file(issuer.key)];
    const cert = (await openssl("x509", "-req", "-in", csr, ...signer, "-extfile", altName)) + issuer.cert;
    expect((await opensslVerify({ cert, ca: root.cert })).output, name).toMatch(/subtree violation/);
    expect((await certtoolVerify({ cert, ca: root.cert })).output, name).toMatch(
      /violates the signer's constraints/,
    );
  }
});

test("the command holds issue and sign to the constraints, the common name included", async () => {
  const certctl = await withCa("--permit", "corp.test");
  const { csr } = await opensslRequest("/CN=bank.example", "-addext", "subjectAltName=DNS:a.corp.test");
  expect(await certctl.run("issue", "bank.example")).toMatchObject(
    ended(1, /not allow bank.example[\s\S]*corp.test/),
  );
  expect(await certctl.run("sign", csr)).toMatchObject(ended(1, /not allow bank.example/));
  expect(await certctl.run("ca", "init", "--name", "b", "--permit", "10.0.0.0/33")).toMatchObject({
    output: expect.stringContaining("prefix"),
  });
});

describe("the root key", () => {
  test("is encrypted with 600,000 rounds, and is not needed for daily work", async () => {
    const passphrase = ["--passphrase-file", file("pässword\r\n")];
    const certctl = await withCa(...passphrase);
    expect(keysIn(certctl.home)).toEqual(["BEGIN ENCRYPTED PRIVATE KEY", "BEGIN PRIVATE KEY"]);
    await certctl.ok("issue", "ann", "--client");
    await certctl.ok("revoke", "ann");
    const wrong = ["--passphrase-file", file("other")];
    expect(await certctl.run("ca", "rotate")).toMatchObject(ended(1, /--passphrase-file/));
    expect(await certctl.run("ca", "rotate", ...wrong)).toMatchObject(ended(1, /does not open/));

    const out = join(scratch(), "root.key");
    expect(await certctl.run("ca", "offline", "--out", out, ...wrong)).toMatchObject(
      ended(1, /does not open/),
    );
    await certctl.ok("ca", "offline", "--out", out);
    expect(await openssl("asn1parse", "-in", out)).toMatch(/PBKDF2[\s\S]*INTEGER +:0927C0[\s\S]*aes-256-cbc/);
    expect(await openssl("pkey", "-in", out, "-passin", "pass:pässword", "-pubout")).toBe(
      leafOf(certctl.root).publicKey.export({ type: "spki", format: "pem" }),
    );
    await certctl.ok("ca", "rotate", "--root-key", out, ...passphrase);
  });

  test("leaves the home when it goes offline, and is borrowed for a rotation", async () => {
    const certctl = await withCa();
    const out = join(scratch(), "root.key");
    expect(await certctl.run("ca", "offline", "--out", file("mine"))).toMatchObject(ended(1, /exists/));
    await certctl.ok("ca", "offline", "--out", out);
    expect([modeOf(out), keysIn(certctl.home).length]).toEqual(["600", 1]);
    await certctl.ok("issue", "a.test");
    expect(await certctl.run("ca", "rotate")).toMatchObject(ended(1, /offline[\s\S]*--root-key/));
    const stranger = await opensslCertificate();
    expect(await certctl.run("ca", "rotate", "--root-key", stranger.key)).toMatchObject(
      ended(1, /not the root key/),
    );
    expect(await certctl.json("ca", "rotate", "--root-key", out)).toMatchObject({ rootKey: "offline" });
    const crls = (await certctl.ok("ca", "crl")).stdout;
    expect(await crlVerdict(certctl.live("a.test").fullchain, certctl.root, crls)).toBe("OK");
  });

  test("takes its passphrase from a terminal, unseen", async () => {
    const certctl = command();
    const type = async (args, ...replies) => {
      const running = certctl.startOnTerminal(...args);
      for (const [index, reply] of replies.entries()) {
        await running.waitForOutput([/assphrase:/, /again:/][index]);
        running.stdin.write(reply);
      }
      const result = await running.done;
      expect(result.output).not.toContain("sésame");
      return result;
    };
    const init = ["ca", "init", "--encrypt"];
    expect(await certctl.run(...init)).toMatchObject(ended(2, /no terminal/));
    expect(await type(init, "sésame\r", "sésame!\r")).toMatchObject(ended(2, /differ/));
    expect((await type(init, "sésame\x03")).code).not.toBe(0);
    expect(snapshot(certctl.home)).toEqual({});
    expect(await type(init, "sésamx\x7fe\r", "sésame\r")).toMatchObject(ended(0, /Made the CA/));
    expect(await type(["ca", "rotate"], "sésame\r")).toMatchObject(ended(0, /now issues from/));
    await certctl.ok("ca", "rotate", "--passphrase-file", file("sésame\n"));
  });
});

describe("sign", () => {
  test("takes the key, subject and names of a request, and none of its other wishes", async () => {
    const certctl = await withCa();
    const wishes = [
      "subjectAltName=DNS:DB.test,IP:10.0.0.9",
      "basicConstraints=CA:TRUE",
      "extendedKeyUsage=codeSigning",
      "1.2.3.4=ASN1:NULL",
    ];
    const { csr, key } = await opensslRequest(
      "/O=Söhne/CN=db.test",
      ...wishes.flatMap((each) => ["-addext", each]),
    );
    const { stdout, stderr } = await certctl.ok("sign", csr);
    const leaf = leafOf(stdout);
    expect(stderr).toMatch(/asks to be a CA[\s\S]*O=Söhne,CN=db.test for servers[\s\S]*db.test, 10.0.0.9/);
    expect(leaf.publicKey.equals(createPublicKey(readText(key)))).toBe(true);
    expect(await openssl("x509", "-in", file(stdout), "-noout", "-text")).not.toMatch(
      /CA:TRUE|Code Signing|1\.2\.3\.4/,
    );
    await assertVerifies({ cert: stdout, ca: certctl.root, purpose: "server", hostname: "db.test" });
    expect((await certctl.json("ca", "issued")).certificates).toMatchObject([{ serial: leaf.serialNumber }]);

    const narrowed = await certctl.ok("sign", csr, "--san", "db.test");
    expect(leafOf(narrowed.stdout).subjectAltName).toBe("DNS:db.test");
    expect(narrowed.stderr).toMatch(/Left out.*10.0.0.9/);
  });

  test("makes a SAN of a lone common name, whatever the key and the form", async () => {
    const certctl = await withCa();
    const pss = ["-newkey", "rsa:2048", "-sigopt", "rsa_padding_mode:pss"];
    for (const args of [["-outform", "DER"], ["-newhdr", "-sha1"], ["-newkey", "ed25519"], pss]) {
      const { stdout } = await certctl.ok("sign", (await opensslRequest("/CN=shcdev01", ...args)).csr);
      expect(leafOf(stdout).subjectAltName).toBe("DNS:shcdev01");
    }
    const person = await opensslRequest("/CN=Ann O'Neil");
    expect((await certctl.run("sign", person.csr)).output).toMatch(/--san, or add --client/);
    const out = join(scratch(), "ann.pem");
    await certctl.ok("sign", person.csr, "--client", "--out", out);
    await assertVerifies({ cert: out, ca: certctl.root, purpose: "client" });
  });

  test("refuses a bad or weak request, and one whose result could not be saved", async () => {
    const certctl = await withCa();
    const { csr } = await opensslRequest("/CN=good.test");
    const forged = Buffer.from(readText(csr).replace(/-----.*/g, ""), "base64");
    forged.write("evil", forged.indexOf("good"));
    const cases = [
      [[file(forged)], /bad signature/],
      [[(await opensslRequest("/CN=a", "-newkey", "rsa:1024")).csr], /weak.*rsa1024/],
      [[(await opensslRequest("/CN=a", "-newkey", "rsa:2048", "-md5")).csr], /MD5/],
      [[file(certctl.root)], /no certificate request, only a certificate/],
      [[csr, "--out", join(scratch(), "missing/out.pem")], /missing/],
    ];
    for (const [args, output] of cases)
      expect(await certctl.run("sign", ...args)).toMatchObject(ended(1, output));
    expect((await certctl.json("ca", "issued")).certificates).toEqual([]);
  });
});

test("createCa and createCertificate give mutual TLS without a home", async () => {
  const { createCa, createCertificate } = await import(LIBRARY);
  const { root, intermediate: issuer } = await createCa();
  const site = await createCertificate({ names: ["site.test"], issuer });
  const ann = await createCertificate({ names: ["ann"], client: true, keyType: "ed25519", issuer });
  const server = createServer(
    { cert: site.fullchain, key: site.key, ca: root.cert, requestCert: true },
    (request, response) => response.end(request.socket.getPeerCertificate().subject.CN),
  );
  const options = { servername: "site.test", ca: root.cert, cert: ann.fullchain, key: ann.key };
  expect((await httpsRequest(await listen(server), options)).body).toBe("ann");

  const own = await createCertificate({ names: ["localhost"] });
  await assertVerifies({ cert: own.cert, ca: own.cert, hostname: "localhost" });
  for (const bad of [site, { cert: issuer.cert, key: root.key }])
    await expect(createCertificate({ names: ["a.test"], issuer: bad })).rejects.toMatchObject({
      code: "KEY_MISMATCH",
    });
});
