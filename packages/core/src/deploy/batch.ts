import { CertctlError } from "../api/errors.ts";
import { type Context, serverLabel } from "../context.ts";
import { editCommand } from "../model/binding.ts";
import { lazy, mapLimited } from "../system/concurrency.ts";
import { throwIfAborted, toCertctlError } from "../system/failure.ts";
import { digestOf } from "./files/installed-file.ts";
import { cipherHint } from "./fitness.ts";
import { ServerProcesses } from "./handshake/stragglers.ts";
import { LocalSockets } from "./handshake/survey.ts";
import { digestOfUsage, roundOf, type VerifyOptions, verify } from "./handshake/verify.ts";
import { Holds } from "./hold.ts";
import { withServerLock } from "./locks.ts";
import { failed, installed, notRunning, type Outcome } from "./outcome.ts";
import { type Deployment, makePlan, namesOurFiles, otherFilesHint, type Plan } from "./plan.ts";
import { obstacleTo, type Stuck } from "./recovery.ts";
import { isStopped, type OpenServer, openServer, serverKey } from "./server.ts";
import { PARALLEL_PROBES, Transaction } from "./transaction.ts";

/** In a larger batch, a pass surveys only what has changed, and each of the rest once a day. */
const SMALL_BATCH = 24;

type Batch = [Deployment, ...Deployment[]];

/** A target that is not as it should be, and how. */
interface Need {
  plan: Plan;
  drift: string;
  hint?: string;
  servedNotAfter?: number;
}

/** Splits deployments by server. */
function batchesOf(deployments: readonly Deployment[]): Batch[] {
  const batches = new Map<string, Batch>();
  for (const deployment of deployments) {
    const key = serverKey(deployment.target);
    if (!batches.get(key)?.push(deployment)) batches.set(key, [deployment]);
  }
  return [...batches.values()];
}

/** Brings each server up to date, and leaves it alone if it is. The caller holds the deploy lock, and has run `recoverFiles`. */
export async function deployAll(
  context: Context,
  deployments: readonly Deployment[],
  stuck: readonly Stuck[],
  signal?: AbortSignal,
): Promise<Outcome[]> {
  return (
    await mapLimited(batchesOf(deployments), 1, (batch) => deployBatch(context, batch, stuck, signal))
  ).flat();
}

/** Verifies each server's files and listeners, and changes nothing. */
export async function verifyAll(context: Context, deployments: readonly Deployment[]): Promise<Outcome[]> {
  return (await mapLimited(batchesOf(deployments), 1, (batch) => verifyBatch(context, batch))).flat();
}

async function deployBatch(
  context: Context,
  batch: Batch,
  stuck: readonly Stuck[],
  signal?: AbortSignal,
): Promise<Outcome[]> {
  let outcomes: Outcome[] = [];
  try {
    await withServerLock(context.host, batch[0].target, { signal }, async () => {
      const opened = await openServer(context, batch[0].target);
      const { settled, needs } = await compare(context, opened, batch, {
        stuck,
        thorough: batch.length <= SMALL_BATCH,
      });
      outcomes = settled;
      const holds = new Holds(opened.server);
      const due = needs.filter(({ plan, servedNotAfter }) => {
        const held = holds.on(plan);
        if (held) outcomes.push({ ...failed(plan, held, servedNotAfter), retry: { isHeld: true } });
        return !held;
      });
      for (const { plan, drift } of due.filter(({ plan }) => hasDrifted(plan))) {
        plan.isRepair = true;
        context.emit({ type: "warning", name: plan.outline.name, message: `Repairing: ${drift}` });
      }
      const [first, ...rest] = due.map(({ plan }) => plan);
      throwIfAborted(signal);
      if (first)
        outcomes.push(...(await new Transaction(context, opened.server, holds, [first, ...rest]).run()));
    });
    return outcomes;
  } catch (error) {
    throwIfAborted(signal);
    const open = batch.filter(({ target }) => !outcomes.some((outcome) => outcome.target === target));
    return [...outcomes, ...open.map((deployment) => failed(deployment, toCertctlError(error)))];
  }
}

async function verifyBatch(context: Context, batch: Batch): Promise<Outcome[]> {
  try {
    const { settled, needs } = await compare(context, await openServer(context, batch[0].target), batch, {
      thorough: true,
    });
    const usual = "Run `certctl renew` to deploy it.";
    return [
      ...settled,
      ...needs.map(({ plan, drift, hint = usual, servedNotAfter }) =>
        failed(plan, new CertctlError("VERIFY_FAILED", drift, { hint }), servedNotAfter),
      ),
    ];
  } catch (error) {
    return batch.map((deployment) => failed(deployment, toCertctlError(error)));
  }
}

async function compare(
  context: Context,
  opened: OpenServer,
  batch: Batch,
  { stuck = [], thorough }: { stuck?: readonly Stuck[]; thorough: boolean },
): Promise<{ settled: Outcome[]; needs: Need[] }> {
  const sockets = new LocalSockets(context.host);
  const processes = lazy(() => ServerProcesses.read(context.host, opened.server));
  const results = await mapLimited(batch, PARALLEL_PROBES, async (deployment): Promise<Outcome | Need> => {
    const obstacle = obstacleTo(deployment.target, stuck);
    if (obstacle) return failed(deployment, obstacle);
    try {
      const plan = makePlan(context.host, deployment, opened.server, sockets.isLocal);
      const care = { thorough, speaksForServer: deployment === batch[0], processes };
      return pendingWork(context, plan) ?? (await verifyInPlace(context, opened, plan, sockets, care));
    } catch (error) {
      return failed(deployment, toCertctlError(error));
    }
  });
  return {
    settled: results.filter((each) => "state" in each),
    needs: results.filter((each) => "drift" in each),
  };
}

/** What has to be done whatever the server shows. */
function pendingWork(context: Context, plan: Plan): Need | undefined {
  const { usage, target } = plan;
  if (plan.edit) return { plan, drift: "its configuration is to be edited" };
  if (target.awaitsEdit && !namesOurFiles(usage)) {
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `The edit of ${serverLabel(context, target)}'s configuration was not completed`,
      { hint: `If it was rolled back, mend the cause first. Run: ${editCommand(plan.outline.name, target)}` },
    );
  }
  const file = plan.files.find(({ stale }) => stale);
  return file && { plan, drift: `${file.path} ${file.old ? "is not the current version" : "is missing"}` };
}

/** For a target whose files are right: whether clients get them, and the server could start with them. */
async function verifyInPlace(
  context: Context,
  { server, problem }: OpenServer,
  plan: Plan,
  sockets: LocalSockets,
  {
    thorough,
    speaksForServer,
    processes,
  }: { thorough: boolean; speaksForServer: boolean } & Pick<VerifyOptions, "processes">,
): Promise<Outcome | Need> {
  const { usage, target } = plan;
  const label = serverLabel(context, target);
  const isUsual = !thorough && isRoutine(plan);
  const round = thorough ? undefined : roundOf(plan);
  const isBrief = isUsual && target.state?.round === round;
  const verification = await verify(context, server, plan, sockets, {
    deadline: 0,
    times: 1,
    isBrief,
    processes,
  });
  const { fault, servedNotAfter } = verification;
  // Where no listener has our file, no handshake can fail, so the server's other listeners are asked.
  const isUnasked = usage.listeners.length === 0;
  const ports = isUnasked ? (usage.neighbours ?? []) : usage.listeners;
  const isStill = (Boolean(fault) || isUnasked) && (await isStopped(context.host, server, target, ports));
  if (fault && !isStill)
    return {
      plan,
      drift: `${label} ${fault.message}`,
      hint: fault.hint ?? (fault.cause === "cipher" ? cipherHint(plan.outline) : otherFilesHint(usage)),
      servedNotAfter,
    };

  // The server's own check is slow on a large configuration, so there it goes with one certificate's daily survey.
  const isChecked = !isUsual || (speaksForServer && !isBrief);
  const complaint = isChecked && (await problem());
  const findings = [...(verification.findings ?? [])];
  if (complaint) {
    const hint = "Fix its configuration. Until then no renewal can be deployed.";
    findings.unshift({
      severity: "critical",
      message: `${label} would not start again\n${complaint.output}`,
      hint,
    });
  }
  if (isStill) return installed(plan, { ...notRunning(context, target), findings });
  return installed(plan, { ...verification, findings, round, unconfirmed: target.state?.unconfirmed });
}

/** The last survey found nothing amiss, and the configuration still says the same of this certificate. */
function isRoutine(plan: Plan): boolean {
  const { state } = plan.target;
  return (
    state?.looked === digestOfUsage(plan) &&
    (state.findings ?? []).every(({ severity }) => severity === "watched")
  );
}

/** It was right once, and nothing that we did since explains the difference. */
function hasDrifted({ target: { state }, serial, files, edit }: Plan): boolean {
  const ours = files.some(({ path, content }) => state?.digests[path] !== digestOf(content));
  return state?.serial === serial && state.status !== "failed" && !ours && !edit;
}
