import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { type Command, httpsRequest, readText, serialOf, waitFor } from "../index.ts";
import { prepare } from "../library.ts";

const ROTATIONS = 50;

/** Every tenth is a run of the command, and the others are made here. */
async function rotate(certctl: Command, round: number): Promise<void> {
  if (round % 10 === 0) return void (await certctl.ok("renew", "--force"));
  const report = await prepare(certctl, (library) => library.renew({ force: true }));
  if (!report.ok) throw new Error(`The renewal failed: ${JSON.stringify(report)}`);
}

/** Renews fifty times under a stream of new connections, which must meet each certificate and no failure. */
export async function expectSmoothRotations(certctl: Command, name: string, port: number): Promise<void> {
  const client = { servername: name, ca: readText(certctl.live(name).ca) };
  const [failures, seen] = [[], new Set()];
  let rotating = true;
  const streams = [1, 2].map(async () => {
    while (rotating) {
      const answer = await httpsRequest(port, client).catch((error) => error);
      if (answer.status === 200) seen.add(answer.serial);
      else failures.push(answer);
      // Leaves the command some of a small machine's time.
      await sleep(20);
    }
  });
  try {
    for (let round = 0; round < ROTATIONS; round++) {
      await rotate(certctl, round);
      const serial = serialOf(certctl.live(name).cert);
      expect((await httpsRequest(port, client)).serial).toBe(serial);
      await waitFor("the stream to meet it", () => seen.has(serial));
    }
  } finally {
    rotating = false;
    await Promise.all(streams);
  }
  expect(failures).toEqual([]);
  expect(seen.size).toBeGreaterThanOrEqual(ROTATIONS);
}
