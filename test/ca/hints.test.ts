// What the private CA tells its operator to do next must help when it is followed.
import { join } from "node:path";
import { expect, test } from "vitest";
import { command, leafOf } from "../harness/index.ts";
import { prepare } from "../harness/library.ts";

const DAY = 86_400_000;

test("a certificate that ends with its root is sent to a new CA", async () => {
  const certctl = command({ now: Date.now() + 29 * DAY });
  await prepare(certctl, async (library) => {
    await library.ca.init({ lifetime: "30d" });
    await library.issue({ names: ["a.test"] });
  });
  expect((await certctl.run("check", "--json")).json.problems[0]).toMatchObject({
    code: "expiring",
    hint: expect.stringMatching(/^Renewing cannot help.*ca init --name NEW.*--ca NEW/),
  });
  await certctl.ok("ca", "init", "--name", "NEW");
  await certctl.ok("issue", "a.test", "--ca", "NEW");
  expect(Date.parse(leafOf(certctl.live("a.test").cert).validTo)).toBeGreaterThan(Date.now() + 100 * DAY);
});

test("an expired intermediate is fixed by rotating that very CA, with its offline key", async () => {
  const certctl = command({ now: Date.now() + 6 * 365 * DAY });
  const key = join(certctl.cwd, "root.key");
  await prepare(certctl, async (library) => {
    await library.ca.init({ name: "lab" });
    await library.issue({ names: ["a.test"] });
    await library.ca.offline({ out: key });
  });
  const step = "certctl ca rotate --name lab --root-key FILE";
  const { problems } = (await certctl.run("check", "--json")).json;
  expect(problems[0]).toMatchObject({ code: "expired", hint: expect.stringContaining(step) });
  expect((await certctl.run("issue", "b.test")).stderr).toContain(step);
  await certctl.ok(...step.replace("FILE", key).split(" ").slice(1));
  await certctl.ok("renew");
});

test("a CA that waits for its certificate does not ask for a new root", async () => {
  const certctl = command();
  await prepare(certctl, (library) => library.ca.request({ subject: "CN=Issuing" }));
  expect((await certctl.run("issue", "a.test")).stderr).toMatch(/still waits[\s\S]*ca import/);
});

test("revoking says that the CRLs at the CA's address are now behind", async () => {
  const certctl = command();
  await prepare(certctl, async (library) => {
    await library.ca.init({ crlUrl: "http://pki.test/crl" });
    await library.issue({ names: ["a.test"] });
  });
  expect((await certctl.ok("revoke", "a.test")).stderr).toContain("ca crl --name default --dir DIR");
});
