import { dirname, join } from "node:path";
import type { RevocationProof } from "../../api/certificates.ts";
import { casOf } from "../../model/binding.ts";
import { describeListener } from "../listener.ts";
import type { Destination } from "../plan.ts";
import { installCommand, pathOf } from "./gates.ts";
import type { Inspection } from "./inspection.ts";

export interface Observations {
  label: string;
  holders: readonly Destination[];
  inspection: Inspection;
  /** The CAs that have revoked a client. */
  cas: readonly string[];
  isStopped: boolean;
  /** The server was seen to load the files, now or before. */
  isLoaded: boolean;
  /** Whether its configuration is in sight. */
  isReadable: boolean;
}

export type Proof = Pick<RevocationProof, "proof" | "message" | "hint">;

/** What shows that a server with no known fault keeps revoked clients out. Undefined if they never could get in. */
export function proofOf({
  label,
  holders,
  inspection,
  cas,
  isStopped,
  isLoaded,
  isReadable,
}: Observations): Proof | undefined {
  const none = (reason: string, hint?: string): Proof => ({
    proof: "none",
    message: `Not verified: ${reason}`,
    hint,
  });
  const guards = inspection.guards.filter(({ ca }) => cas.includes(ca.name));
  const keepers = holders.filter(({ target }) => casOf(target).some((ca) => cas.includes(ca)));
  const [keeper] = keepers;
  if (guards.length === 0 && !keeper) return undefined;
  if (isStopped) return none(`${label} is not running. It loads the new CRL when it starts`);

  const trial = inspection.trials.find(
    ({ result, guards: [first] }) => result?.isRefused && cas.includes(first?.ca.name ?? ""),
  );
  if (trial) {
    const { attempts, guards: tried, result } = trial;
    const addresses = [...new Set(tried.flatMap(({ gate }) => gate.listeners.map(describeListener)))].join(
      ", ",
    );
    const session = result?.triedSession ? " and with the session that it had" : "";
    const rest =
      guards.length > tried.length
        ? `. ${guards.length - tried.length} more places were judged by their configuration`
        : "";
    return {
      proof: "connection",
      message: `${label} refuses ${attempts.client.name} on ${addresses}: tried with a new connection${session}${rest}`,
    };
  }
  const withCrl = keepers.map(({ target }) => pathOf(target, "crl")).find(Boolean);
  if (guards.length === 0 && keeper) {
    const { outline, target } = keeper;
    const bundle = pathOf(target, "ca-bundle");
    if (!withCrl)
      return none(
        `no CRL goes with ${bundle}, so a server that trusts it still accepts what was revoked`,
        `Run \`${installCommand(outline.name, target, join(dirname(bundle ?? ""), "clients.crl"), target.ca ?? "")}\`, and have the server load that file.`,
      );
    return isReadable
      ? none(`${withCrl} is written, but nothing in ${label}'s configuration verifies clients with this CA`)
      : none(
          `${withCrl} is written, but certctl cannot see whether ${label} refuses revoked clients`,
          "Check that it does. With --config or --verify, certctl can.",
        );
  }
  const lenient = guards.find(({ gate }) => gate.leniency)?.gate;
  if (lenient)
    return none(
      `${lenient.place} has ${lenient.leniency}, so its own rules decide whether a revoked client gets in`,
    );
  if (!isLoaded)
    return none(
      `nothing shows that the reload command made ${label} load the new CRL`,
      "Check that a revoked client is refused.",
    );
  const why =
    inspection.trials.length > 0
      ? "A connection as the client showed nothing"
      : "No connection was tried, for lack of the client's key or of a way to reach it";
  return {
    proof: "configuration",
    message: `${label} has loaded the new CRL in every process, and checks clients against it. ${why}`,
  };
}
