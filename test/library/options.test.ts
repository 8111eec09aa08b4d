import { existsSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, test } from "vitest";
import { scratch } from "../harness/index.ts";
import { openCertctl } from "../harness/library.ts";

test.each([
  [(c) => c.ca.init({ passPhrase: "secret" }), /Did you mean passphrase/],
  [(c) => c.ca.init({ permits: ["corp.test"] }), /Did you mean permit/],
  [(c) => c.renew({ name: "a.test", force: true }), /Did you mean names/],
  [(c) => c.revoke({ name: "a.test", dryRun: true }), /belongs to issue/],
  [(c) => c.remove("a.test", { dry_run: true }), /takes no options/],
  [(c) => c.revoke(), /Say what to revoke/],
  [(c) => c.sign(), /needs the option csr/],
  [
    (c) => c.issue({ names: ["a.test"], selfSigned: true, install: [{ type: "files", dri: "x" }] }),
    /mean dir/,
  ],
  [
    (c) => c.issue({ names: ["a.test"], acme: { directory: "https://127.0.0.1:1/", stagign: true } }),
    /mean staging/,
  ],
  [(c) => openCertctl({ home: c.home, storeKeyfile: "x" } as object), /Did you mean storeKeyFile/],
])("%s is refused, and nothing is done", async (call, text) => {
  const home = join(scratch(), "home");
  const { code, message, hint } = await call(await openCertctl({ home })).catch((error) => error);
  expect([code, `${message} ${hint}`]).toEqual(["INVALID_OPTION", expect.stringMatching(text)]);
  expect(existsSync(home)).toBe(false);
});

const SITE = { names: ["a.test"], selfSigned: true };
const acme = (options: object) => ({
  names: ["a.test"],
  acme: { directory: "https://127.0.0.1:1/", ...options },
});

test.each([
  [{ ...SITE, deployHook: () => {} }, "deployHook must be text"],
  [{ ...SITE, names: ["a.test", 7] }, "Each of names must be text"],
  [{ ...SITE, force: "false" }, "force must be true or false"],
  [{ ...SITE, editConfig: "yes" }, "editConfig must be true, false or a function"],
  [{ ...SITE, signal: new AbortController() }, "signal must be an AbortSignal"],
  [{ ...SITE, install: { type: "files" } }, "install must be a list"],
  [{ ...SITE, install: ["nginx"] }, "Each of install must be an object"],
  [{ ...SITE, install: [{ type: "files", verify: true }] }, "verify must be text or false"],
  [{ ...SITE, install: [{ type: "nginx", config: [1] }] }, "Each of config must be text"],
  [{ ...SITE, install: [{ type: "files", inPlace: null }] }, "inPlace must be true or false"],
  [acme({ profile: null }), "profile must be text"],
  [{ names: ["a.test"], acme: true }, "acme must be an object"],
  [acme({ preHook: ["stop"] }), "preHook must be text"],
  [acme({ httpPort: "80" }), "httpPort must be a number"],
  [acme({ tlsPort: 70000 }), "tlsPort must be a port from 1 to 65535, not 70000"],
  [acme({ fallbackEab: { kid: 1, keyFile: "key" } }), "kid must be text"],
  [acme({ eab: { kid: "one" } }), "eab needs the option keyFile"],
  [acme({ solver: "cloudflare" }), "solver must be a Solver"],
  [acme({ solver: { type: "dns-01", present() {} } }), "cleanUp must be given in a Solver"],
])("issue(%j) is refused: %s", async (options, message) => {
  const home = join(scratch(), "home");
  await expect((await openCertctl({ home })).issue(options)).rejects.toMatchObject({
    code: "INVALID_OPTION",
    message,
  });
  expect(existsSync(home)).toBe(false);
});

test("a wrong type leaves a working certificate as it is", async () => {
  const certctl = await openCertctl({ home: join(scratch(), "home") });
  const target = { type: "files", dir: relative(".", scratch()), mode: 0o640, owner: process.getuid() };
  await certctl.issue({
    ...SITE,
    deployHook: "",
    subject: undefined,
    signal: null,
    install: [{ ...target, reloadCmd: "" }],
  });
  const before = await certctl.show("a.test");
  const refusal = { code: "INVALID_OPTION" };
  await expect(certctl.issue({ ...SITE, deployHook: () => {} })).rejects.toMatchObject(refusal);
  await expect(certctl.install("a.test", { ...target, reloadCmd: ["true"] })).rejects.toMatchObject(refusal);
  expect(await certctl.show("a.test")).toEqual(before);
  expect((await certctl.renew({ force: true })).ok).toBe(true);
});

test("a key of the caller's own only warns", async () => {
  const warnings: string[] = [];
  const onEvent = ({ type, message }) => type === "warning" && warnings.push(message);
  const certctl = await openCertctl({ home: join(scratch(), "home"), onEvent });
  const options = { names: ["a.test"], selfSigned: true, note: "mine", dryrun: undefined };
  expect((await certctl.issue(options)).action).toBe("issued");
  expect(warnings).toEqual(['issue has no option "note", so it is ignored']);
});
