import { isKnownCa } from "../acme/directories.ts";
import type { IssueOptions } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import { acmeSettingsOf } from "../issuers/acme/kind.ts";
import { parseSetup, parseSolver } from "../issuers/acme/options.ts";
import type { Request } from "../model/certificate.ts";

/**
 * Whether to order with no means of answering a challenge. That is the default for a client, and for an account
 * with an EAB key at `certctl ca serve`, where the key may be proof enough. Only an order shows whether it is.
 */
export async function expectsNoChallenge(
  context: Context,
  name: string,
  request: Request,
  { acme = {}, signal }: IssueOptions,
  mayEdit: boolean,
): Promise<boolean> {
  const directory = acmeSettingsOf(request)?.directory;
  if (!directory || isKnownCa(directory) || parseSolver(acme, request.names)) return false;
  const isServer = request.usages.includes("server");
  // Leave to edit a server is leave to answer through it.
  if (mayEdit && isServer) return false;
  const stored = (await context.records.bindings.get(name))?.data.validation;
  if (stored) return stored.solver.type === "none";
  if (!isServer) return true;
  const { lastAccount } = await import("../issuers/acme/account.ts");
  if (!acme.eab && !(await lastAccount(context, directory))?.data.eabKid) return false;
  const { publishesCaFiles } = await import("../issuers/acme/published.ts");
  return publishesCaFiles(context, directory, { roots: parseSetup(acme).roots, signal });
}
