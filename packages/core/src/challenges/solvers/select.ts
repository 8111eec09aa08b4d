import type { Solver } from "../../api/solver.ts";
import { type Context, isShared } from "../../context.ts";
import type { Validation } from "../../model/binding.ts";
import { ownWebroot } from "../own-route.ts";
import { publishing } from "./shared-store.ts";
import { solverFailed } from "./solver-step.ts";
import { standaloneSolver } from "./standalone.ts";
import { webrootSolver } from "./webroot.ts";

/** Opens nothing. An order that needs a challenge is given up before this is asked to present one. */
const NO_SOLVER: Solver = {
  name: "none",
  type: "http-01",
  present: () => Promise.reject(new Error("There is no way to answer a challenge")),
  cleanUp: async () => {},
};

/** With a shared store every HTTP-01 answer is also published there, for the other hosts' daemons. */
export async function selectSolver(
  context: Context,
  validation: Validation,
  names: readonly string[] = [],
): Promise<Solver> {
  const solver = await ownSolver(context, validation, names);
  return isShared(context) && ["standalone", "webroot"].includes(validation.solver.type)
    ? publishing(context, solver)
    : solver;
}

async function ownSolver(
  context: Context,
  { solver: settings, dnsResolver, traced }: Validation,
  names: readonly string[],
): Promise<Solver> {
  switch (settings.type) {
    case "standalone":
      return standaloneSolver(settings);
    case "tls-alpn":
      return (await import("./tls-alpn.ts")).tlsAlpnSolver(settings);
    case "webroot":
      return webrootSolver(settings, traced, ownWebroot(context));
    case "dns-hook":
      return (await import("./dns-hook.ts")).dnsHookSolver(settings.command);
    case "dns-rfc2136":
      return (await import("./rfc2136.ts")).rfc2136Solver(settings, dnsResolver);
    case "dns-provider":
      return (await import("./dns-provider.ts")).providerSolver(context, settings, names, dnsResolver);
    case "library": {
      const solver = context.solvers.get(settings.name);
      if (solver) return solver;
      throw solverFailed(
        `It is validated by the solver "${settings.name}", which a program supplies`,
        "Renew it from that program, passing the solver in openCertctl's `solvers`.",
      );
    }
    case "none":
      return NO_SOLVER;
    case "fleet":
      return publishing(context);
  }
}
