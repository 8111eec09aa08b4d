import { CertctlError } from "../api/errors.ts";
import { type Context, isShared } from "../context.ts";
import { fromInfo } from "../system/failure.ts";
import { SECOND, waitFor } from "../system/time.ts";
import { type HostReport, isListening, onHost, otherHosts } from "./hosts.ts";

/** How long the other hosts' daemons get to deploy a CRL and to report it. */
const PATIENCE = 20 * SECOND;

/** Waits for the other hosts that keep these CAs' CRLs. Resolves to those at which a revoked client may get in. */
export async function awaitHosts(
  context: Context,
  cas: readonly { name: string; revocations?: number }[],
  signal?: AbortSignal,
): Promise<{ name: string; error: CertctlError }[]> {
  if (!isShared(context) || cas.length === 0) return [];
  // A host of an earlier release does not say which CRLs it keeps.
  const isConcerned = ({ clients }: HostReport) =>
    !clients || cas.some(({ name }) => name in clients.revocations);
  const isCurrent = ({ clients }: HostReport) =>
    clients !== undefined &&
    cas.every(({ name, revocations = 0 }) => (clients.revocations[name] ?? Infinity) >= revocations);
  const isAwaited = (host: HostReport) => host.clients && isListening(host) && !isCurrent(host);
  let hosts: HostReport[] = [];
  const haveAnswered = async () => {
    hosts = (await otherHosts(context)).filter(isConcerned);
    const awaited = hosts.filter(isAwaited).map(({ id }) => id);
    if (awaited.length > 0) context.emit({ type: "progress", message: `Waiting for ${awaited.join(", ")}` });
    return awaited.length === 0;
  };
  await waitFor(haveAnswered, { timeout: PATIENCE, signal, longestPause: SECOND / 2 });

  const hint = "Run `certctl renew` on that host.";
  return hosts.flatMap((host) => {
    const { id, clients } = host;
    if (clients?.fault) return { name: id, error: fromInfo(onHost(id, clients.fault)) };
    if (isAwaited(host)) {
      const message = `The daemon on ${id} has not confirmed the new CRL in ${PATIENCE / SECOND} s`;
      return { name: id, error: new CertctlError("VERIFY_FAILED", message, { hint }) };
    }
    const why = clients
      ? "has no daemon running, so its servers get the new CRL at its next pass"
      : "runs an earlier certctl, which does not report its CRLs";
    context.emit(
      isCurrent(host)
        ? {
            type: "done",
            message: `${id} has deployed the new CRL, and reports no way in for a revoked client`,
          }
        : { type: "warning", message: `Not verified: ${id} ${why}`, hint },
    );
    return [];
  });
}
