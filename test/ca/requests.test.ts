import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import * as der from "../../packages/core/src/x509/der.ts";
import {
  assertVerifies,
  defer,
  ed25519Key,
  leafOf,
  openssl,
  readText,
  runOk,
  scratch,
} from "../harness/index.ts";
import { openCertctl } from "../harness/library.ts";
import { file, opensslRequest, withCa } from "../harness/scenes/ca-tools.ts";

let certctl: Awaited<ReturnType<typeof withCa>>;
let library: Awaited<ReturnType<typeof openCertctl>>;
let warnings: string[] = [];

beforeAll(async () => {
  certctl = await withCa();
  library = await openCertctl({
    home: certctl.home,
    onEvent: (event) => event.type === "warning" && warnings.push(event.message),
  });
  defer(() => library.close());
});

async function sign(csr: string, options = {}) {
  warnings = [];
  const { fullchain } = await library.sign({ csr: readFileSync(csr), ...options });
  await assertVerifies({ cert: fullchain, ca: certctl.root });
  const { subject = "", subjectAltName } = leafOf(fullchain);
  return { subject: subject.replaceAll("\n", ","), subjectAltName, said: warnings.join("\n") };
}

test.each([
  [
    "/O=Corp/CN=*.corp.test",
    { names: ["db.corp.test"] },
    "O=Corp,CN=db.corp.test",
    "DNS:db.corp.test",
    /CN=\*/,
  ],
  [
    "/CN=a.test/CN=b.test",
    { names: ["c.test", "b.test"] },
    "CN=b.test",
    "DNS:c.test, DNS:b.test",
    /CN=a.test/,
  ],
  ["/CN=a.test", { names: ["10.0.0.9"] }, "", "IP Address:10.0.0.9", /CN=a.test/],
  [
    "/CN=admin/UID=root/emailAddress=a@b.test",
    { names: ["ann"], client: true },
    "CN=ann",
    undefined,
    /admin.*root.*a@b/,
  ],
  [
    "/O=Admins/CN=admin",
    { subject: "O=Staff,CN=ann", client: true },
    "O=Staff,CN=ann",
    undefined,
    /O=Admins, CN=admin/,
  ],
])("%s signed with %j names nothing else", async (asked, options, subject, subjectAltName, said) => {
  const { csr } = await opensslRequest(asked);
  expect(await sign(csr, options)).toEqual({ subject, subjectAltName, said: expect.stringMatching(said) });
});

test("the command takes --subject, and refuses an address as common name under permitted domains", async () => {
  const { csr } = await opensslRequest("/CN=10.0.0.9");
  const { stdout } = await certctl.ok("sign", csr, "--san", "db.test", "--subject", "O=Corp,CN=Database");
  expect(leafOf(stdout)).toMatchObject({ subject: "O=Corp\nCN=Database", subjectAltName: "DNS:db.test" });

  await library.ca.init({ name: "bound", permit: ["corp.test", "10.0.0.0/8"] });
  const request = { csr: readText(csr), ca: "bound" };
  await expect(library.sign(request)).rejects.toMatchObject({
    hint: expect.stringContaining("--san 10.0.0.9"),
  });
  const { fullchain } = await library.sign({ ...request, names: ["10.0.0.9"] });
  await assertVerifies({
    cert: fullchain,
    ca: Buffer.from(await library.ca.export({ name: "bound" })).toString(),
  });
});

test("all that a request asks for is kept, or named in a warning", async () => {
  const { csr } = await opensslRequest(
    "/organizationIdentifier=VATDE-1/unstructuredName=router/description=spare/OU=Ops+CN=a.test",
    ...["-multivalue-rdn", "-addext", "subjectAltName=DNS:a.test,otherName:msUPN;UTF8:ann@corp.test"],
    ...["-addext", "extendedKeyUsage=clientAuth,codeSigning", "-addext", "tlsfeature=status_request"],
  );
  const { subject, said } = await sign(csr, { ca: "default" });
  expect(subject).toBe("organizationIdentifier=VATDE-1,unstructuredName=router,OU=Ops,CN=a.test");
  for (const words of ["=spare", "UPN ann@corp.test", "multi-valued", "by clients", "5.7.3.3", "5.7.1.24"])
    expect(said).toContain(words);
});

test("keytool's request with C=Unknown is signed, and its keystore of two entries is sound", async () => {
  const store = join(scratch(), "store.p12");
  const keytool = (...args: string[]) =>
    runOk("keytool", ["-J-XX:TieredStopAtLevel=1", "-keystore", store, "-storepass", "secret", ...args]);
  for (const name of ["a.test", "b.test"])
    await keytool("-genkeypair", "-keyalg", "EC", "-alias", name, "-dname", `CN=${name},O=Unknown,C=Unknown`);
  const csr = file((await keytool("-certreq", "-alias", "a.test")).stdout);
  expect(await sign(csr)).toMatchObject({
    subject: "O=Unknown,CN=a.test",
    said: expect.stringContaining("C=Unknown"),
  });
  const { items, findings } = await library.inspect(store, { password: "secret" });
  expect(items).toHaveLength(4);
  expect(findings.map(({ code }) => code)).not.toContain("key-mismatch");
});

test("SHA-224 is read, and SHA-3 and ML-DSA are called unsupported", async () => {
  const { csr } = await opensslRequest("/CN=a.test", "-sha224");
  expect(await sign(csr)).toMatchObject({ subject: "CN=a.test" });
  const sha3 = (await opensslRequest("/CN=a.test", "-sha3-256")).csr;
  await expect(sign(sha3)).rejects.toThrow(/SHA-3, which is unsupported/);
  expect((await library.inspect(sha3)).findings.map(({ code }) => code)).toEqual(["unsupported", "no-san"]);

  // OpenSSL 3.0 cannot make ML-DSA, so this has only the shape of such a request (RFC 9881).
  const algorithm = der.sequence(der.oid("2.16.840.1.101.3.4.3.17"));
  const key = der.sequence(algorithm, der.bits(Buffer.alloc(1312, 1)));
  const body = der.sequence(der.integer(0), der.sequence(), key, der.explicit(0));
  const request = der.encode(der.sequence(body, algorithm, der.bits(Buffer.alloc(2420, 1))));
  await expect(sign(file(request))).rejects.toThrow(/ML-DSA, which is unsupported/);
});

test("a key under cfssl's label `Ed25519 PRIVATE KEY` is read", async () => {
  const pem = ed25519Key().export({ type: "pkcs8", format: "pem" }).toString();
  const cert = file(await openssl("req", "-x509", "-key", file(pem), "-subj", "/CN=Root"));
  const key = file(pem.replaceAll("PRIVATE KEY", "Ed25519 PRIVATE KEY"));
  const { items, findings } = await library.inspect(cert, { key });
  expect([items.at(-1), findings]).toMatchObject([{ type: "key", keyType: "ed25519" }, []]);
});
