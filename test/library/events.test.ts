import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratch } from "../harness/index.ts";
import { createCa, createCertificate, openCertctl } from "../harness/library.ts";

async function listen() {
  const [events, logged]: object[][] = [[], []];
  const log = (fields) => fields.kind && logged.push(fields);
  const certctl = await openCertctl({
    home: join(scratch(), "home"),
    onEvent: ({ kind, name, serial }) => kind && events.push([kind, name, serial]),
    logger: { debug: log, info: log, warn: log, error: log },
  });
  return { certctl, events, logged };
}

function saved(text: string): string {
  const path = join(scratch(), "file.pem");
  writeFileSync(path, text);
  return path;
}

test("each step in a certificate's life is one event with a kind", async () => {
  const { certctl, events, logged } = await listen();
  const name = "a.test";
  await certctl.ca.init();
  const { serial: first } = await certctl.issue({ names: [name] });
  await certctl.renew({ force: true });
  const { serial: second } = await certctl.show(name);
  await certctl.rollback(name);
  await expect(certctl.export(name, { format: "p12" })).rejects.toThrow("password");
  await certctl.export(name, { format: "pem" });
  await certctl.revoke({ serial: second });
  await certctl.revoke({ serial: second });
  await certctl.remove(name);
  expect(events).toEqual([
    ["ca-created", "default", expect.any(String)],
    ["issued", name, first],
    ["renewed", name, second],
    ["rolled-back", name, first],
    ["exported", name, first],
    ["revoked", name, second],
    ["removed", name, undefined],
  ]);
  expect(logged).toMatchObject(events.map(([kind, certificate]) => ({ kind, certificate })));
  expect(logged[1]).toMatchObject({ serial: first });
});

test("a CA's steps and a vendor's certificate have kinds too", async () => {
  const { certctl, events } = await listen();
  const { root, intermediate } = await createCa();
  await certctl.ca.import({ name: "old", cert: saved(root.cert), key: saved(root.key) });
  await certctl.ca.rotate();
  const signed = await certctl.sign({ csr: await certctl.request({ names: ["b.test"] }) });
  const { fullchain, key } = await createCertificate({ names: ["c.test"], issuer: intermediate });
  const bought = await certctl.importCertificate({ cert: saved(fullchain), key: saved(key) });
  expect(events).toEqual([
    ["ca-imported", "old", expect.any(String)],
    ["ca-rotated", "old", expect.any(String)],
    ["signed", undefined, signed.serial],
    ["imported", "c.test", bought.serial],
  ]);
});
