import { CertctlError } from "../../api/errors.ts";
import type { Solver } from "../../api/solver.ts";
import type { Context } from "../../context.ts";
import type { Validation } from "../../records/binding.ts";
import { standaloneSolver } from "./standalone.ts";
import { webrootSolver } from "./webroot.ts";

export async function selectSolver(
  context: Context,
  { solver: settings, dnsResolver }: Validation,
): Promise<Solver> {
  switch (settings.type) {
    case "standalone":
      return standaloneSolver(settings);
    case "webroot":
      return webrootSolver(settings.webroots);
    case "dns-hook":
      return (await import("./dns-hook.ts")).dnsHookSolver(settings.command);
    case "dns-rfc2136":
      return (await import("./rfc2136.ts")).rfc2136Solver(settings, dnsResolver);
    case "library": {
      const solver = context.solvers.get(settings.name);
      if (solver) return solver;
      throw new CertctlError(
        "SOLVER_FAILED",
        `It is validated by the solver "${settings.name}", which a program supplies`,
        {
          hint: "Renew it from that program, passing the solver in openCertctl's `solvers`.",
        },
      );
    }
    default:
      throw new CertctlError("SOLVER_FAILED", `The solver ${settings.type} is not available`, {
        hint: "Use --webroot or --standalone.",
      });
  }
}
