import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { expect, test } from "vitest";
import { opensslCertificate, scratch, writeFile } from "../../../test/harness/index.ts";
import { readLayout } from "./config/sites.ts";
import { findFiles } from "./placement.ts";

const pair = (file) => `ssl_certificate ${file}.crt; ssl_certificate_key ${file}.key;`;
const site = (names, file, listen = "443 ssl") =>
  `server { listen ${listen}; server_name ${names}; ${pair(file)} }\n`;

function find(text, names, { dir = scratch(), keyType = "p256", forServers = true } = {}) {
  const file = writeFile(join(dir, "nginx.conf"), text);
  const files = findFiles(readLayout(liveHost, file), { name: "site", names, keyType, forServers });
  return files.map(({ role, path }) => `${role} ${path.replace(`${dir}/`, "")}`);
}

const SITES = `http {
  ${site("~^(?P<user>\\w+)\\.re\\.test$", "pattern")}
  ${site("mail.*", "trailing")}
  ${site("*.a.test", "short")}
  ${site("*.x.a.test", "long")}
  ${site("WWW.A.test 10.0.0.1 [::1]", "exact")}
  ${site("www.a.test", "shadowed")}
  ${site(".dot.test", "dot")}
  ${site("one.wild.test", "wild")}
  ${site("two.wild.test", "wild")}
  ${site("deep.er.wild.test", "deeper")}
  ${site("plain.test", "plain", "80")}
  ${site("_", "default", "443 default_server")}
}`;

test.each([
  ["www.a.test", "exact"],
  ["10.0.0.1", "exact"],
  ["::1", "exact"],
  ["b.x.a.test", "long"],
  ["mail.a.test", "short"],
  ["mail.re.test", "trailing"],
  ["ann.re.test", "pattern"],
  ["dot.test", "dot"],
  ["a.b.dot.test", "dot"],
  ["*.dot.test", "dot"],
  ["*.wild.test", "wild"],
])("%s belongs in %s.crt", (name, file) => {
  expect(find(SITES, [name])).toEqual([`fullchain ${file}.crt`, `key ${file}.key`]);
});

test("inherited paths, one file for both, and a stream catch-all", () => {
  expect(
    find(`http { server { listen 443 ssl; server_name a.test; } ${pair("outer")} }`, ["a.test"]),
  ).toEqual(["fullchain outer.crt", "key outer.key"]);
  const stream =
    "stream { server { listen 993 ssl; ssl_certificate both.pem; ssl_certificate_key ./both.pem; } }";
  expect(find(stream, ["a.test"])).toEqual(["combined both.pem"]);
});

test("a mail block that inherits its name, and has only STARTTLS", () => {
  const mail = `mail { server_name mx.test; starttls only; server { listen 587; ${pair("mail")} } }`;
  expect(find(SITES + mail, ["mx.test"])).toEqual(["fullchain mail.crt", "key mail.key"]);
});

test.each([
  [
    `http { server { listen 443 ssl; server_name a.test; acme_certificate ca;
      ssl_certificate $acme_certificate; ssl_certificate_key $acme_certificate_key; } }`,
    ["a.test"],
    /renews the certificate of a.test .* itself/,
  ],
  ...["engine:pkcs11:pkcs11:id=1?pin-value=1234", "store:pkcs11:id=1?pin-value=1234"].map((key) => [
    `http { server { listen 443 ssl; ssl_certificate a.crt; ssl_certificate_key ${key}; } }`,
    ["a.test"],
    /\nssl_certificate_key (engine|store):… \(/,
  ]),
  [
    SITES,
    ["typo.test"],
    /No server block .* serves typo.test[\s\S]*\n\.dot.test \(.*nginx.conf:\d+\): .*dot.crt/,
  ],
  [SITES, ["plain.test"], /No server block/],
  [SITES, ["www.a.test", "dot.test"], /name different files\n.*exact.crt\n.*dot.crt$/],
  [`http { ${site("_", "a")} ${site("_", "b", "8443 ssl")} }`, ["a.test"], /name different files/],
  [
    `http { ${site("a.test", "$ssl_server_name")} }`,
    ["a.test"],
    /variable.*\nssl_certificate \$ssl_server_name.crt/,
  ],
  ["http { server { listen 443 ssl; server_name a.test; } }", ["a.test"], /has no ssl_certificate/],
])("an unclear match lists the candidates (%#)", (text, names, message) => {
  expect(() => find(text, names)).toThrow(
    expect.objectContaining({ code: "CONFIG_UNCLEAR", message: expect.stringMatching(message) }),
  );
});

test("a client certificate never takes a server's files", () => {
  expect(() => find(SITES, ["www.a.test"], { forServers: false })).toThrow(/is a client certificate/);
});

test("a key that another certificate shares is refused", () => {
  const other =
    "server { listen 443; server_name b.test; ssl_certificate b.crt; ssl_certificate_key a.key; }";
  expect(() => find(`http { ${site("a.test", "a")} ${other} }`, ["a.test"])).toThrow(/would break b.test/);
});

test("of two pairs, the one of the same algorithm, else the missing one", async () => {
  const dir = scratch();
  const text = `http { server { listen 443 ssl; server_name a.test; ${pair("one")} ${pair("two")} } }`;
  const choose = (keyType) => find(text, ["a.test"], { dir, keyType })[0];
  expect(() => choose("p256")).toThrow(/has 2 certificates/);

  copyFileSync((await opensslCertificate()).cert, join(dir, "two.crt"));
  expect(choose("p384")).toBe("fullchain two.crt");
  expect(choose("rsa2048")).toBe("fullchain one.crt");
});
