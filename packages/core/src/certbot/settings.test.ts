import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { liveHost } from "../host/live.ts";
import { RenewalSettings } from "./settings.ts";

const root = mkdtempSync(join(tmpdir(), "certctl-test-"));
afterAll(() => rmSync(root, { recursive: true }));

function read(content: string | Buffer) {
  const path = join(root, "a.conf");
  writeFileSync(path, content);
  return new RenewalSettings(liveHost, root, path);
}

const params = (authenticator: string, rest = "") =>
  `[renewalparams]\nauthenticator = ${authenticator}\n${rest}\n`;

test.for([
  ["reload now # why", "reload now"],
  [`"echo 'a, b' #1"`, "echo 'a, b' #1"],
  [`'echo "a, b"'`, 'echo "a, b"'],
  [`'''echo "a", 'b''''`, `echo "a", 'b'`],
  ['"""one\ntwo "2""""  # both', 'one\ntwo "2"'],
  ["None", undefined],
  ['""', undefined],
])("reads the value %s", ([written, meant]) => {
  const settings = read(params("standalone", `pre_hook = ${written}\npost_hook = next`));
  expect([settings.get("pre_hook"), settings.get("post_hook")]).toEqual([meant, "next"]);
});

test("a file saved on Windows reads as the clean one", () => {
  const text = params("webroot", "webroot_path = /a, /é,\n[[webroot_map]]\na.test = /a").replaceAll(
    "\n",
    "\r\n",
  );
  for (const encoding of ["utf8", "utf16le"] as const) {
    expect(read(Buffer.from(`\ufeff${text}`, encoding)).validation(["a.test", "b.test"])?.solver).toEqual({
      type: "webroot",
      webroots: { "a.test": "/a", "b.test": "/é" },
    });
  }
});

test("a damaged file is refused with the cause", () => {
  expect(() => read(params("standalone", "just words"))).toThrow(/^Line 3 of .* neither a setting/);
  expect(() => read(params("standalone", "pre_hook = '''open"))).toThrow(/^Line 3 of .* never closed/);
  expect(() => read(Buffer.from(params("standalone", "pre_hook = é"), "latin1"))).toThrow(/not in UTF-8/);
});

test("manual DNS hooks become one that tells adding from removing", () => {
  const hooks = `pref_challs = dns-01,\nmanual_auth_hook = echo 'add' $CERTBOT_DOMAIN\nmanual_cleanup_hook = echo drop`;
  const solver = read(params("manual", hooks)).validation(["a.test"])?.solver;
  const said = ["present", "cleanup"].map((CERTCTL_ACTION) =>
    execFileSync("/bin/sh", ["-c", solver?.type === "dns-hook" ? solver.command : "false"], {
      env: { PATH: process.env.PATH, CERTCTL_ACTION, CERTBOT_DOMAIN: "a.test" },
    }).toString(),
  );
  expect(said).toEqual(["add a.test\n", "drop\n"]);
});

test("the RFC 2136 plugin's server is taken from its credentials", () => {
  const keyFile = join(root, "dns.ini");
  writeFileSync(
    keyFile,
    "dns_rfc2136_server = ::1\ndns_rfc2136_port = 5353\ndns_rfc2136_secret = c2VjcmV0==\n",
  );
  const settings = read(params("dns-rfc2136", `dns_rfc2136_credentials = ${keyFile}`));
  expect(settings.validation(["a.test"])?.solver).toEqual({
    type: "dns-rfc2136",
    server: "[::1]:5353",
    keyFile,
  });
});

test.for([
  params("dns-cloudflare"),
  params("manual"),
  params("webroot"),
  params("standalone", "http01_port = 80000"),
  params("dns-rfc2136", `dns_rfc2136_credentials = ${root}/gone.ini`),
])("a way of validating that cannot be carried over is named: %#", (text) => {
  const settings = read(text);
  expect(settings.validation(["a.test"])).toBeUndefined();
  expect(settings.notes.at(-1)).toContain("cannot be renewed yet");
});
