// Vitest's time-outs run on the thread of the test, so they never end one that blocks it, and the whole run
// would wait for ever. Another thread ends that process instead, and vitest reports the file as failed.
import { Worker } from "node:worker_threads";
import { expect } from "vitest";

const LIMIT_MS = 180_000;

const WATCH = `
  const { beats, limit, message } = require("node:worker_threads").workerData;
  while (Atomics.wait(beats, 0, 0, limit) !== "timed-out");
  require("node:fs").writeSync(2, message);
  process.kill(process.pid, "SIGKILL");
`;

const beats = new Int32Array(new SharedArrayBuffer(4));
const message = `${expect.getState().testPath} has blocked its process for ${LIMIT_MS / 1000} s\n`;
new Worker(WATCH, { eval: true, execArgv: [], workerData: { beats, limit: LIMIT_MS, message } }).unref();
setInterval(() => Atomics.notify(beats, 0), LIMIT_MS / 10).unref();
