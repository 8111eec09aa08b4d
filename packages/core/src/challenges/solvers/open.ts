import { isDeepStrictEqual } from "node:util";
import { CertctlError } from "../../api/errors.ts";
import type { Solver } from "../../api/solver.ts";
import { type Context, isShared, serverLabel } from "../../context.ts";
import { withSelinuxHint } from "../../host/selinux.ts";
import type { Validation } from "../../model/binding.ts";
import type { Task } from "../../seams/issuer.ts";
import { messageOf } from "../../system/failure.ts";
import { type Mishap, runTrial } from "../diagnosis/trial.ts";
import { traceOrder } from "../server-routes.ts";
import { selectSolver } from "./select.ts";
import { solverStep } from "./solver-step.ts";
import { Unrouted } from "./unrouted.ts";

export interface OpenSolver {
  solver: Solver;
  /**
   * The settings that it was opened with. They differ from the stored ones if the server's route has
   * moved.
   */
  validation: Validation;
  /** What the trial found that may explain a failed validation. */
  doubts: string[];
}

/**
 * Opens the order's solver. Where challenges pass through a server, their route is traced afresh and tried
 * with a token of our own, so that a wrong one costs no order.
 */
export async function openSolver(context: Context, task: Task, stored: Validation): Promise<OpenSolver> {
  const { name, front, request, signal } = task;
  if (!front || (stored.solver.type !== "webroot" && stored.solver.type !== "standalone"))
    return { solver: await open(context, stored, signal, request.names), validation: stored, doubts: [] };

  const { route, entrances } = await traceOrder(context, task, front);
  const agrees = isDeepStrictEqual(route, JSON.parse(JSON.stringify(stored.solver)));
  const traced = route && { ...stored, solver: route, traced: true };
  const validation = traced && (stored.traced || agrees) ? traced : stored;
  // A listener that the user chose is reached directly, unless the server is seen to lead to it.
  if (!validation.traced && validation.solver.type === "standalone")
    return { solver: await open(context, stored, signal), validation, doubts: [] };

  const label = serverLabel(context, front);
  const attempt = async (settings: Validation): Promise<OpenSolver> => {
    const solver = await open(context, settings, signal);
    try {
      const mishaps = await runTrial({ solver, validation: settings, entrances, label, signal });
      // In a fleet the CA's request may reach another host, so a fault on this one is only a warning.
      const certain = isShared(context) ? [] : mishaps.filter(({ isCertain }) => isCertain);
      if (certain.length > 0) throw noRoute(context, certain, settings);
      for (const { cause, hint } of mishaps.filter(({ isRemote }) => !isRemote))
        context.emit({ type: "warning", name, message: `${cause}\nAsking the CA anyway.`, hint });
      return { solver, validation: settings, doubts: mishaps.map(({ cause }) => cause) };
    } catch (error) {
      await solver.close?.();
      throw error;
    }
  };

  try {
    return await attempt(validation);
  } catch (error) {
    const other = validation === stored ? traced : stored;
    if (!other || agrees || signal?.aborted) throw error;
    const opened = await attempt(other).catch(() => Promise.reject(error));
    context.emit({
      type: "warning",
      name,
      message: `${messageOf(error).split("\n")[0]}; using ${opened.solver.name} instead`,
    });
    return opened;
  }
}

async function open(
  context: Context,
  validation: Validation,
  signal?: AbortSignal,
  names?: readonly string[],
): Promise<Solver> {
  const solver = await selectSolver(context, validation, names);
  try {
    await solverStep(solver, async () => solver.open?.(signal), signal);
    return solver;
  } catch (error) {
    await solverStep(solver, async () => solver.close?.());
    throw error;
  }
}

function noRoute({ host }: Context, mishaps: Mishap[], { traced }: Validation): CertctlError {
  const shown = mishaps.slice(0, 5);
  const message = [...shown.map(({ cause }) => cause), "No order was placed."].join("\n");
  const hints = new Set(shown.map(({ hint }) => hint));
  const names = [...new Set(mishaps.flatMap(({ unrouted }) => unrouted ?? []))];
  const cause = traced && names.length > 0 ? new Unrouted(names) : undefined;
  return new CertctlError("ACME_VALIDATION", message, {
    hint: withSelinuxHint(host, [...hints].join("\n"), "route"),
    cause,
  });
}
