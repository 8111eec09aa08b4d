import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { basename, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { createCa } from "../../packages/core/src/operations/in-memory.ts";
import { command, defer, leafOf, openssl, readText, scratch } from "../harness/index.ts";
import { openCertctl } from "../harness/library.ts";
import { CA_EXTENSIONS, file, opensslCa, opensslRequest } from "../harness/scenes/ca-tools.ts";
import { ACCEPTED, startJudges } from "../harness/scenes/handshakes.ts";

let judge: ReturnType<typeof startJudges>;
beforeAll(() => {
  judge = startJudges();
});

/** The library on a new home. `issue` returns what to present, with the warnings that it gave. */
async function open() {
  const certctl = command();
  const warnings: string[] = [];
  const library = await openCertctl({
    home: certctl.home,
    onEvent: (event) => event.type === "warning" && warnings.push(`${event.message}. ${event.hint}`),
  });
  defer(() => library.close());
  let count = 0;
  const issue = async (names: string[], options = {}) => {
    const name = `leaf${count++}`;
    warnings.length = 0;
    await library.issue({ name, names, ...options });
    const { fullchain, key } = certctl.live(name);
    return {
      role: "client" in options ? ("client" as const) : ("server" as const),
      fullchain: readText(fullchain),
      key: readText(key),
      root: Buffer.from(await library.ca.export()).toString(),
      name,
      said: warnings.join("\n"),
    };
  };
  return { library, issue, warnings };
}

async function imported(extensions: string, subject?: string) {
  const { cert, key } = await opensslCa({ extensions: `${CA_EXTENSIONS}\n${extensions}`, subject });
  const ca = await open();
  await ca.library.ca.import({ cert, key });
  return ca;
}

const refusal = (message: RegExp) => ({ code: "CA_REFUSED", message: expect.stringMatching(message) });

test.each([
  [
    ["corp.test", "10.0.0.0/8"],
    ["a.corp.test", "10.0.0.9"],
    ["a.test", "11.0.0.1", "2001:db8::1", "::1", "ff00::"],
  ],
  [["fd00::/8"], ["fd00::9"], ["a.test", "a.invalid", "10.0.0.9", "2001:db8::1"]],
  [["::/0", "10.0.0.0/8"], ["10.0.0.9", "2001:db8::1"], ["a.test"]],
  [["corp.test"], ["*.corp.test"], ["10.0.0.9", "fd00::9"]],
])("--permit %j: handshakes pass for %j, and fail for the rest", async (permit, allowed, outside) => {
  const { library, issue } = await open();
  expect((await library.ca.init({ permit })).permit.toSorted()).toEqual(permit.toSorted());
  const leaf = await issue(allowed);
  expect([await judge(leaf), leaf.said]).toEqual([ACCEPTED, ""]);

  const { root, intermediate } = await createCa({ permit });
  const { csr, key } = await opensslRequest("/O=Other");
  const signer = ["-CA", file(intermediate.cert), "-CAkey", file(intermediate.key)];
  for (const name of outside) {
    await expect(issue([name])).rejects.toMatchObject(refusal(/do not allow/));
    // The same name, signed by OpenSSL with the intermediate's key.
    const altName = file(`subjectAltName=${/^[\d.]+$|:/.test(name) ? "IP" : "DNS"}:${name}`);
    const cert = await openssl("x509", "-req", "-in", csr, ...signer, "-extfile", altName);
    const presented = { fullchain: cert + intermediate.cert, key: readText(key), root: root.cert };
    expect(await judge({ role: "server", ...presented }), name).toEqual({
      java: expect.stringMatching(/name constraints/),
      openssl: expect.not.stringMatching(/^OK$/),
      gnutls: expect.stringMatching(/constraints/),
    });
  }
});

test("Java refuses a plain CN under permitted domains: we warn of it, and the hint works", async () => {
  const { library, issue } = await open();
  await library.ca.init({ permit: ["corp.test"] });
  const plain = await issue(["alice"], { client: true });
  expect(plain.said).toMatch(/Java will refuse it.*alice\.corp\.test/);
  expect(await judge(plain)).toEqual({ ...ACCEPTED, java: expect.stringMatching(/name constraints/) });
  for (const names of [["alice", "alice.corp.test"], ["alice@corp.test"], ["Alice Smith"]]) {
    const leaf = await issue(names, { client: true });
    expect([await judge(leaf), leaf.said]).toEqual([ACCEPTED, ""]);
  }
});

test("a CA that excludes ::/0, as ours once did, is warned of, and a rotation fixes it", async () => {
  const constraints = "permitted;DNS:corp.test,permitted;IP:10.0.0.0/255.0.0.0,excluded;IP:::/::";
  const extensions = `${CA_EXTENSIONS}\nnameConstraints=critical,${constraints}`;
  const root = await opensslCa({ extensions });
  const old = await opensslCa({ extensions, subject: "/CN=Old Issuer", parent: root });
  const { library, issue, warnings } = await open();
  await library.ca.import({ cert: old.cert, key: old.key, chain: root.cert });
  warnings.length = 0;
  await library.ca.list();
  expect(warnings.join()).toMatch(/Java 17 misreads.*ca rotate/);
  expect((await issue(["10.0.0.9"])).said).toMatch(/Java 17 refuses 10.0.0.9.*ca rotate/);
  await library.ca.rotate({ rootKey: root.key });
  const leaf = await issue(["a.corp.test", "10.0.0.9"]);
  expect([await judge(leaf), leaf.said]).toEqual([ACCEPTED, ""]);
});

test("under a directoryName constraint, the intermediate fits and the hint gives a subject that does", async () => {
  const { issue } = await imported(
    "nameConstraints=critical,permitted;dirName:base\n[base]\nC=DE\nO=Corp",
    "/CN=Root",
  );
  await expect(issue(["a.test"])).rejects.toMatchObject({
    hint: expect.stringContaining("--subject 'C=DE,O=Corp,CN=a.test'"),
  });
  await expect(issue(["a.test"], { subject: "O=Corp,C=DE,CN=a.test" })).rejects.toMatchObject(
    refusal(/subject/),
  );
  expect(await judge(await issue(["a.test"], { subject: "C=DE,O=corp,CN=a.test" }))).toEqual(ACCEPTED);
});

test("constraints on e-mail addresses and URIs reach the subject, and a URI without a host", async () => {
  const { issue } = await imported(
    "nameConstraints=critical,permitted;email:corp.test,excluded;URI:bad.test",
  );
  for (const [name, subject] of [
    ["ann@other.test"],
    ["ann", "CN=ann,emailAddress=ann@other.test"],
    ["spiffe://bad.test/a"],
    ["urn:example:ann"],
  ])
    await expect(issue([name], { client: true, subject })).rejects.toMatchObject(refusal(/do not allow/));
  expect(await judge(await issue(["ann@corp.test"], { client: true }))).toEqual(ACCEPTED);
  const uri = await issue(["spiffe://good.test/a"], { client: true });
  expect(uri.said).toMatch(/GnuTLS will refuse/);
  expect(await judge(uri)).toEqual({ ...ACCEPTED, gnutls: expect.stringMatching(/constraints/) });
});

test("an issuer's extended key usage, and a path length that the chain exceeds, are obeyed", async () => {
  const { issue } = await imported("extendedKeyUsage=clientAuth");
  await expect(issue(["a.test"])).rejects.toMatchObject(refusal(/extended key usage .* for servers/));
  expect(await judge(await issue(["ann"], { client: true }))).toEqual(ACCEPTED);

  const root = await opensslCa({ extensions: CA_EXTENSIONS.replace("TRUE", "TRUE,pathlen:0") });
  const { cert, key } = await opensslCa({ subject: "/CN=Too Deep", parent: root });
  const deep = await open();
  await deep.library.ca.import({ cert, key, chain: root.cert });
  await expect(deep.issue(["a.test"])).rejects.toMatchObject(refusal(/path length/));
});

test("a Windows CA's empty name constraints are read", async () => {
  // Permitted: an empty e-mail address, domain, directory name and IP address.
  const { issue } = await imported("2.5.29.30=DER:3014A0123002810030028200" + "3004A4023000" + "30028700");
  expect(await judge(await issue(["a.test"]))).toMatchObject({ openssl: "OK", java: "OK" });
  await expect(issue(["10.0.0.9"])).rejects.toMatchObject(refusal(/do not allow/));
});

test("only an RSA server may encipher keys, and an Ed25519 root gets a warning", async () => {
  const { library, issue, warnings } = await open();
  await library.ca.init({ keyType: "ed25519" });
  expect(warnings.join()).toMatch(/Ed25519 key, so browsers refuse/);
  for (const options of [{ client: true }, {}]) {
    const leaf = await issue(["a.test"], { keyType: "rsa2048", ...options });
    const usage = await openssl("x509", "-in", file(leaf.fullchain), "-noout", "-ext", "keyUsage");
    expect(usage.includes("Key Encipherment")).toBe(leaf.role === "server");
    expect(await judge(leaf)).toEqual(ACCEPTED);
  }
});

test("with --crl-url, Java fetches the CRLs, and all three refuse what is revoked", async () => {
  const dir = scratch();
  const web = createServer((request, response) =>
    response.end(readFileSync(join(dir, basename(request.url)))),
  );
  await once(web.listen(0, "127.0.0.1"), "listening");
  defer(() => web.close().closeAllConnections());
  const { library, issue } = await open();
  await library.ca.init({ crlUrl: `http://127.0.0.1:${web.address().port}/crl` });
  const [kept, gone] = [await issue(["kept.test"]), await issue(["gone.test"])];
  await library.revoke({ serial: leafOf(gone.fullchain).serialNumber });
  const crls = await library.ca.crl({ dir });
  expect(await judge({ ...kept, crls })).toEqual(ACCEPTED);
  const revoked = expect.stringMatching(/revoked/i);
  expect(await judge({ ...gone, crls })).toEqual({ java: revoked, openssl: revoked, gnutls: revoked });
});
