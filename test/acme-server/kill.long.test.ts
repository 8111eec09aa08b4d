import { expect, test } from "vitest";
import { command, ecKey, freePort, serialOf } from "../harness/index.ts";
import { prepare } from "../harness/library.ts";
import { RawClient } from "./raw-client.ts";
import { startSites } from "./served-ca.ts";

const KILL = new URL("../harness/kill.mjs", import.meta.url).href;
const NAMES = ["a.corp.test"];

test("a kill before any commit loses no account, and hands out nothing that the ledger lacks", async () => {
  const [certctl, { answers, flags, validation }] = [command(), await startSites()];
  const root = await prepare(certctl, async ({ ca }) =>
    ca.init().then(async () => String(Buffer.from(await ca.export()))),
  );
  const port = await freePort();
  const endpoint = { origin: `https://127.0.0.1:${port}`, root, answers };
  const options = ["--listen", `127.0.0.1:${port}`, "--hostname", "127.0.0.1", ...flags];

  /** One client's life, with a server that dies before step `at`. Then a second server must carry on from there. */
  async function round(at?: number) {
    const eab = await prepare(certctl, ({ ca }) => ca.eab.add({ for: NAMES }));
    const server = certctl
      .with({ nodeArgs: ["--import", KILL], env: { TEST_KILL_AT: at?.toString() } })
      .start("ca", "serve", ...options);
    await server.waitForOutput(/Serving/);
    const [client, next, held] = [new RawClient(endpoint), ecKey(), [] as string[]];
    const keys = [client.key, next];
    const life = async () => {
      await client.register(eab);
      held.push(await client.obtain(NAMES));
      await client.changeKey(next);
      keys.shift();
    };
    if (at === undefined) await life();
    else await expect(life()).rejects.toMatchObject({ code: expect.stringMatching(/ECONNRESET|EPIPE/) });
    const { stderr } = await server.stop("SIGKILL");

    await prepare(certctl, async ({ ca }) => {
      const stopper = new AbortController();
      let serving: Promise<void> | undefined;
      await new Promise((onListening, reject) => {
        const where = {
          listen: `127.0.0.1:${port}`,
          hostname: "127.0.0.1",
          allow: NAMES,
          allowAddress: ["127.0.0.1"],
        };
        serving = ca.serve({ ...where, ...validation, signal: stopper.signal, onListening });
        serving.catch(reject);
      });
      try {
        // The EAB key has one use, so exactly one of the keys that the client may have can get in.
        const tried = keys.map((key) => new RawClient(endpoint, key));
        for (const each of tried) await each.register(eab);
        const [back, twin] = tried.filter(({ kid }) => kid);
        if (!back) throw new Error(`The account is lost after step ${at}`);
        expect([back.kid, twin]).toEqual([client.kid ?? back.kid, undefined]);
        for (const url of (await back.post(`${back.kid}/orders`)).body.orders) {
          const { certificate } = (await back.post(url)).body;
          if (certificate) held.push((await back.post(certificate)).text);
        }
        held.push(await back.obtain(NAMES));
        expect((await ca.issued()).map(({ serial }) => serial)).toEqual(
          expect.arrayContaining(held.map(serialOf)),
        );
      } finally {
        stopper.abort();
        await serving;
      }
    });
    return stderr.match(/^step: .*/gm) ?? [];
  }

  // The first round makes the folders, so the second has the steps that every later one has.
  await round();
  await prepare(certctl, async ({ ca, issue }) => {
    // With this many in the ledger it is compacted now, and not in the middle of the sweep.
    for (let count = (await ca.issued()).length; count < 20; count++)
      await issue({ names: [`n${count}.corp.test`] });
  });
  await round();
  const steps = await round();
  const first = steps.findIndex((step) => step.includes("served-keys"));
  // Only a rename changes a record, and a write an order. Dying just before one, and just after, gives every state that can be left.
  const points = steps.flatMap((step, index) =>
    index > first && /^step: (rename|write.*served-orders)/.test(step) ? [index, index + 1] : [],
  );
  expect(points.length).toBeGreaterThanOrEqual(18);
  for (const at of points) await round(at);
});
