import * as v from "valibot";
import { checkSolverFits, parseSolver, toValidation } from "../acme/options.ts";
import type { AcmeOptions } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { placePlaceholder } from "../deploy/placeholder.ts";
import type { Destination } from "../deploy/plan.ts";
import { type Survey, serverLabel } from "../deploy/survey.ts";
import { type SolverSettings, type Target, type Validation, validationSchema } from "../records/binding.ts";
import { trustFor, withDeployLock } from "./deliver.ts";

/**
 * How challenges will be answered: as the options say; else as before; else the way that the server being
 * installed into routes them; else standalone on port 80.
 */
export async function chooseValidation(
  context: Context,
  name: string,
  names: string[],
  options: AcmeOptions,
  targets: readonly Target[],
): Promise<Validation> {
  const named = parseSolver(options, names);
  if (named?.type === "library" && options.solver) context.solvers.set(named.name, options.solver);
  const stored = (await context.records.bindings.get(name))?.data.validation;
  const solver =
    named ??
    extend(stored?.solver, names) ??
    (await discover(context, names, targets)) ??
    withoutRoute(stored, names);
  // Hooks that stop a server for one solver would break another.
  const kept = stored?.solver.type === solver.type ? stored : undefined;
  if (!kept && (stored?.preHook || stored?.postHook) && !options.preHook && !options.postHook) {
    context.emit({
      type: "notice",
      name,
      message: `Dropping the hooks that went with ${stored.solver.type}`,
    });
  }
  const type =
    solver.type === "library"
      ? context.solvers.get(solver.name)?.type
      : solver.type.startsWith("dns")
        ? "dns-01"
        : "http-01";
  if (type) checkSolverFits(type, names);
  if (
    stored &&
    JSON.stringify(v.parse(validationSchema, { solver }).solver) !== JSON.stringify(stored.solver)
  ) {
    context.emit({
      type: "notice",
      name,
      message: `Changing how its challenges are answered. Try that with: certctl renew --dry-run ${name}`,
    });
  }
  return toValidation(options, solver, kept);
}

/** A stored solver, made to serve names that were added since, where that leaves no doubt. */
function extend(solver: SolverSettings | undefined, names: string[]): SolverSettings | undefined {
  if (solver?.type !== "webroot") return solver;
  const [root, another] = new Set(Object.values(solver.webroots));
  const roots = names.map((name) => [
    name,
    Object.hasOwn(solver.webroots, name) ? solver.webroots[name] : another ? undefined : root,
  ]);
  return roots.every(([, found]) => found)
    ? { type: "webroot", webroots: Object.fromEntries(roots) }
    : undefined;
}

async function discover(
  context: Context,
  names: string[],
  targets: readonly Target[],
): Promise<SolverSettings | undefined> {
  const server = targets.find(({ server }) => server.config.length > 0);
  if (!server) return undefined;
  checkSolverFits("http-01", names);
  return (await context.adapter(server.type)).findChallengeRoute?.(names, server.server);
}

function withoutRoute(kept: Validation | undefined, names: string[]): SolverSettings {
  if (!kept) return { type: "standalone", port: 80 };
  throw new CertctlError(
    "INVALID_OPTION",
    `It has several webroots, and it is unclear which serve ${names.join(", ")}`,
    {
      hint: "Give them with --webroot.",
    },
  );
}

/**
 * The server cannot load the site without a certificate, and the challenge needs the site. A placeholder
 * at the missing paths breaks that circle. Throws if the server is stopped, unless a pre-hook may start it.
 */
export async function requireServer(
  context: Context,
  destination: Destination,
  { stopped, lacksFiles }: Survey,
  { solver, preHook }: Validation,
  dryRun?: boolean,
): Promise<void> {
  const behindServer =
    solver.type === "webroot" ||
    solver.type === "fleet" ||
    (solver.type === "standalone" && /^(127\.|::1$)/.test(solver.address ?? "") && solver.port !== 80);
  if (!behindServer) return;
  if (lacksFiles && !dryRun) {
    const trust = await trustFor(context, destination.target);
    await withDeployLock(context, undefined, () => placePlaceholder(context, destination, trust));
  }
  if (!stopped || preHook) return;
  const label = serverLabel(destination.target);
  throw new CertctlError(
    "SERVER_STOPPED",
    `${label} is not running, and the challenge has to go through it`,
    {
      hint:
        lacksFiles && dryRun
          ? `Without --dry-run, this puts a placeholder certificate in place, so that ${label} can start.`
          : `Start ${label}, then run this command again.`,
    },
  );
}
