// The scheduling alone: steps are scripted, and time is a number that jumps to the next timer.
import { setMaxListeners } from "node:events";
import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CertctlError } from "../api/errors.ts";
import { fail, Pass } from "./pass.ts";

function fakeClock() {
  const timers = new Set();
  let now = 0;
  return {
    timers,
    now: () => now,
    after(delay, callback) {
      const timer = { at: now + delay, callback };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    /** Runs timers in order until the work has ended. */
    async drive(work) {
      let isOver = false;
      const ended = work.finally(() => {
        isOver = true;
      });
      ended.catch(() => {});
      for (await setImmediate(); !isOver; await setImmediate()) {
        const next = [...timers].reduce((one, other) => (other.at < one.at ? other : one));
        timers.delete(next);
        now = next.at;
        next.callback();
      }
      return ended;
    },
  };
}

const error = (message) => new CertctlError("COMMAND_FAILED", message, { hint: "" });

/** Each script gives a job's steps as `{ seconds, fails }`. A job with no `obtain` is idle. */
async function play(scripts, { abortAt } = {}) {
  const clock = fakeClock();
  const abort = new AbortController();
  setMaxListeners(0, abort.signal);
  if (abortAt !== undefined) clock.after(abortAt * 1000, () => abort.abort());
  const running = new Set();
  const spans = {};
  const unnamed = [];
  const step = async (name, what) => {
    const { seconds = 0, fails = false } = scripts[name][what] ?? {};
    const span = { name, from: clock.now() / 1000 };
    spans[`${what} ${name}`] = span;
    running.add(span);
    await new Promise((resolve) => {
      const cancel = clock.after(seconds * 1000, resolve);
      // A deploy that has begun takes no signal.
      if (what !== "deploy") abort.signal.addEventListener("abort", () => resolve(cancel()));
    });
    running.delete(span);
    span.to = clock.now() / 1000;
    if (fails) throw error(`${what} ${name}`);
  };
  const resultOf = ({ name }) => ({ name, action: "renewed", serial: "1", targets: [] });
  const steps = {
    idle: async (job) => (scripts[job.name].obtain ? undefined : resultOf(job)),
    hookSets: async (jobs) =>
      [0, 1, 2].map((set) => ({
        jobs: jobs.filter(({ name }) => (scripts[name].set ?? 0) === set),
        obtain: (job) => step(job.name, "obtain").then(() => resultOf(job)),
        postHookFailure: () => undefined,
      })),
    async deploy(results, onDeployed) {
      const deployOne = async ([job, result]) => {
        await step(job.name, "deploy").catch((cause) => fail(result, cause));
        onDeployed(job, !result.error && Boolean(scripts[job.name].hook));
      };
      await Promise.all([...results].map(deployOne));
    },
    runDeployHook: (job) => step(job.name, "hook"),
  };
  const onLull = (_results, { waiting }) =>
    unnamed.push(...[...running].filter(({ name }) => !waiting.includes(name)));
  const jobs = Object.keys(scripts).map((name) => ({ name }));
  const pass = new Pass(clock, steps, jobs, { signal: abort.signal, onLull });
  const results = await clock.drive(pass.run().then((all) => structuredClone(all.map(plain))));
  return { results, spans, running, unnamed, timers: clock.timers };
}

const plain = ({ name, error }) => ({ name, error: error?.message });

test("a deploy that starts while an earlier one is awaited is awaited too, and its failure is the result", async () => {
  const { results } = await play({
    a: { obtain: { seconds: 0 }, deploy: { seconds: 10 } },
    b: { obtain: { seconds: 7 }, deploy: { seconds: 6, fails: true } },
  });
  expect(results).toEqual([{ name: "a" }, { name: "b", error: "deploy b" }]);
});

test("quick orders share one deploy, and a hanging one holds it up for five seconds only", async () => {
  const { spans } = await play({
    a: { obtain: { seconds: 1 } },
    b: { obtain: { seconds: 3 } },
    c: { obtain: { seconds: 600 } },
  });
  expect([spans["deploy a"].from, spans["deploy b"].from, spans["deploy c"].from]).toEqual([8, 8, 600]);
});

test("a pre-hook waits ten seconds at most for the validations before it", async () => {
  const behind = async (seconds) =>
    (await play({ a: { obtain: { seconds } }, b: { set: 1, obtain: { seconds: 1 } } })).spans["obtain b"]
      .from;
  expect(await behind(2)).toBe(2);
  // Five seconds until the first set counts as started, and then ten.
  expect(await behind(600)).toBe(15);
});

test("deploy hooks run one at a time, except beside one that hangs", async () => {
  const { spans } = await play({
    a: { hook: { seconds: 2 } },
    b: { hook: { seconds: 600 } },
    c: { hook: { seconds: 1 } },
  });
  expect([spans["hook a"].from, spans["hook b"].from, spans["hook c"].from]).toEqual([0, 2, 7]);
});

test("whatever is slow, hangs or fails, every result is reported and nothing runs on", async () => {
  const step = fc.record({
    seconds: fc.oneof({ arbitrary: fc.nat(20), weight: 6 }, { arbitrary: fc.constant(120), weight: 1 }),
    fails: fc.nat(4).map((number) => number === 0),
  });
  const script = fc.record(
    { obtain: step, deploy: step, hook: step, set: fc.nat(2) },
    { requiredKeys: ["deploy"] },
  );
  const property = fc.asyncProperty(
    fc.array(script, { maxLength: 40 }),
    fc.option(fc.nat(60), { nil: undefined, freq: 2 }),
    async (list, abortAt) => {
      const scripts = Object.fromEntries(list.map((each, index) => [`job${index}`, each]));
      const { results, running, unnamed, timers } = await play(scripts, { abortAt });
      expect([...running, ...unnamed]).toEqual([]);
      expect(results.map(({ name }) => name)).toEqual(Object.keys(scripts));
      if (abortAt !== undefined) return;
      expect(timers.size).toBe(0);
      for (const { name, error } of results) {
        const first = ["obtain", "deploy", "hook"].find((what) => scripts[name][what]?.fails);
        expect(error).toBe(first && `${first} ${name}`);
      }
    },
  );
  await fc.assert(property, { seed: 22, numRuns: 150 });
});
