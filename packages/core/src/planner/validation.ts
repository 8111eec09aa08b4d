import * as v from "valibot";
import type { AcmeOptions } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { InstallOptions } from "../api/targets.ts";
import { adapterFor, type Context } from "../context.ts";
import { checkSolverFits, parseSolver, toValidation } from "../issuers/acme/options.ts";
import { type SolverSettings, type Validation, validationSchema } from "../model/binding.ts";
import type { Prepared } from "./targets.ts";

/**
 * Whether challenges are to go the way of the server being installed into: when no other way is named or
 * stored. A stored webroot that the user gave stands, unless they now allow an edit.
 */
export async function needsRoute(
  context: Context,
  name: string,
  names: string[],
  options: AcmeOptions,
  install: readonly InstallOptions[],
  isWhole = false,
): Promise<boolean> {
  if (parseSolver(options, names)) return false;
  const stored = inheritable((await context.records.bindings.get(name))?.data.validation, isWhole);
  const yields = ["webroot", "none"].includes(stored?.solver.type ?? "") && install[0]?.editConfig === true;
  if (stored && !stored.traced && !yields && extend(stored.solver, names)) return false;
  checkSolverFits("http-01", names);
  return true;
}

/**
 * How challenges will be answered: not at all, if `isExempt`; else as the options say;
 * else the way that the server being installed into
 * routes them, if `followsServer`; else as before; else standalone on port 80.
 */
export async function chooseValidation(
  context: Context,
  name: string,
  names: string[],
  options: AcmeOptions,
  targets: Prepared,
  { followsServer, isExempt, isWhole }: { followsServer?: boolean; isExempt?: boolean; isWhole?: boolean },
): Promise<Validation> {
  const named: SolverSettings | undefined = isExempt ? { type: "none" } : parseSolver(options, names);
  if (named?.type === "library" && options.solver) context.solvers.set(named.name, options.solver);
  const { validation: stored, targets: installed = [] } =
    (await context.records.bindings.get(name))?.data ?? {};
  // A name that is added later may have another root, which the server it is installed in knows.
  const retrace = async () =>
    stored?.traced && !named
      ? discover(context, names, { ...targets, added: installed }).catch(() => undefined)
      : undefined;
  const route = await (followsServer ? discover(context, names, targets) : retrace());
  const former = inheritable(stored, isWhole);
  const solver = named ?? route ?? extend(former?.solver, names) ?? withoutRoute(former, names);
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
        : solver.type === "tls-alpn"
          ? "tls-alpn-01"
          : "http-01";
  if (type && solver.type !== "none") checkSolverFits(type, names);
  // `apply` lists this among its changes.
  if (
    stored &&
    !isWhole &&
    JSON.stringify(v.parse(validationSchema, { solver }).solver) !== JSON.stringify(stored.solver)
  ) {
    context.emit({
      type: "notice",
      name,
      message: `Changing how its challenges are answered. Try that with: certctl renew --dry-run ${name}`,
    });
  }
  return {
    ...toValidation(options, solver, isWhole ? undefined : kept),
    traced: route ? true : named ? undefined : stored?.traced,
  };
}

/** Options that are stated whole inherit only a solver that certctl found by itself, and that they could not state. */
function inheritable(stored: Validation | undefined, isWhole = false): Validation | undefined {
  const wasRead =
    stored?.traced ||
    stored?.solver.type === "none" ||
    (stored?.solver.type === "webroot" && stored.solver.flat);
  return isWhole && !wasRead ? undefined : stored;
}

/** Extends a stored solver to names that were added since, if there is only one way to do so. */
function extend(solver: SolverSettings | undefined, names: string[]): SolverSettings | undefined {
  if (solver?.type !== "webroot") return solver;
  const [root, another] = new Set(Object.values(solver.webroots));
  const roots = names.map((name) => [
    name,
    Object.hasOwn(solver.webroots, name) ? solver.webroots[name] : another ? undefined : root,
  ]);
  return roots.every(([, found]) => found) ? { ...solver, webroots: Object.fromEntries(roots) } : undefined;
}

async function discover(
  context: Context,
  names: string[],
  { added, edits }: Prepared,
): Promise<SolverSettings | undefined> {
  const server = added.find(({ server }) => server.config.length > 0);
  if (!server) return undefined;
  return (
    edits.get(server)?.route ?? (await adapterFor(context, server)).findChallengeRoute?.(names, server.server)
  );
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

export function isBehindServer(solver: SolverSettings): boolean {
  return (
    solver.type === "webroot" ||
    solver.type === "fleet" ||
    (solver.type === "standalone" && solver.socket !== undefined) ||
    (solver.type === "standalone" && /^(127\.|::1$)/.test(solver.address ?? "") && solver.port !== 80)
  );
}
