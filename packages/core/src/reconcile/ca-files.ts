import type { CertificateResult, RevocationProof, RevokeResult } from "../api/certificates.ts";
import { CertctlError, type ErrorInfo } from "../api/errors.ts";
import type { TargetType } from "../api/targets.ts";
import type { Context } from "../context.ts";
import type { Tended, TendingRequest } from "../deploy/clients/tending.ts";
import { newCaFiles } from "../deploy/files/material.ts";
import { serverKey } from "../deploy/server.ts";
import { reportHost } from "../fleet/hosts.ts";
import { awaitHosts } from "../fleet/revocation.ts";
import { casOf, type Target } from "../model/binding.ts";
import { currentVersion } from "../model/certificate.ts";
import { renewalTime } from "../model/policy.ts";
import { describeTarget, faultIn } from "../model/target-info.ts";
import { amend, fromInfo, throwIfAborted, toCertctlError } from "../system/failure.ts";
import { TaskGroup } from "../system/task-group.ts";
import { iso, SECOND } from "../system/time.ts";
import { dependentsOf } from "./ca-changes.ts";
import { ClientGates } from "./clients.ts";
import { reconcile } from "./reconcile.ts";
import { trustedCasOf } from "./trusted-cas.ts";

// Brings a changed CA to the servers at once. A revocation deploys no certificate on the way, so none can hold it up.

/** How long a revocation waits for a reload command. */
const RELOAD_PATIENCE = 30 * SECOND;
/** How many servers are tended at once, and for how long one may keep the next from starting. */
const SERVERS = { limit: 4, patience: SECOND };

/** If that fails, `done` tells the user what did succeed. */
export async function deployCaFiles(
  context: Context,
  authorities: readonly string[],
  done: string,
  signal?: AbortSignal,
): Promise<CertificateResult[]> {
  // A target's first CA files go with its certificate, and may have waited for just this change.
  const waiting = [];
  for (const name of await dependentsOf(context, authorities)) {
    const binding = await context.records.bindings.get(name).catch(() => undefined);
    if (binding?.data.targets.some((target) => newCaFiles(target).length > 0))
      waiting.push({ name, deployOnly: true, skipsHook: true });
  }
  if (waiting.length > 0) await reconcile(context, waiting, { signal });
  const { deployed, failures } = await spread(context, authorities, signal);
  throwFirst(failures, `${done}, but it has not reached every target of`);
  return deployed;
}

/** As `deployCaFiles`, and throws unless every server that we know of keeps revoked clients out. */
export async function enforceRevocation(
  context: Context,
  authorities: readonly string[],
  serials: readonly string[],
  signal?: AbortSignal,
): Promise<Pick<RevokeResult, "deployed" | "proofs">> {
  const { deployed, failures, servers } = await spread(context, authorities, signal, {
    serials,
    timeout: RELOAD_PATIENCE,
  });
  const cas = trustedCasOf(context);
  const revoking: string[] = [];
  for (const name of authorities) if (await (await cas.get(name)).hasRevokedClients()) revoking.push(name);
  const proofs: RevocationProof[] = [];
  const open: Failure[] = [];
  for (const { states, proofFor } of servers) {
    const proof = proofFor(revoking);
    const faults = [...states].flatMap(([{ outline }, { clients }]) => {
      const fault = faultIn(clients);
      return fault ? { name: outline.name, error: fromInfo(fault) } : [];
    });
    const [holder] = states.keys();
    if (!proof || !holder) continue;
    open.push(...faults);
    if (faults.length === 0) proofs.push({ type: holder.target.type as TargetType, ...proof });
  }
  for (const { proof, message, hint } of proofs)
    context.emit({ type: proof === "none" ? "warning" : "done", message, hint });
  const elsewhere = await awaitHosts(context, await Promise.all(authorities.map(cas.get)), signal);
  throwFirst(failures, "The revocation is recorded, but it has not reached every target of");
  throwFirst([...open, ...elsewhere], "The revocation is recorded, but it may not hold at");
  return { deployed, proofs };
}

interface Failure {
  name: string;
  error: CertctlError;
}

function throwFirst(failures: readonly Failure[], lead: string): void {
  const names = [...new Set(failures.map(({ name }) => name))];
  if (failures[0]) throw amend(failures[0].error, [`${lead} ${names.join(", ")}.`]);
}

async function spread(
  context: Context,
  authorities: readonly string[],
  signal?: AbortSignal,
  revoked?: TendingRequest["revoked"],
) {
  const isKeeper = (target: Target) => casOf(target).some((ca) => authorities.includes(ca));
  const gates = new ClientGates(context, signal);
  const servers: Tended[] = [];
  const errors = new Map<string, CertctlError>();
  const tend = async ([key, targets]: [string, Target[]]) => {
    if (!(revoked ? await gates.concerns(targets) : targets.some(isKeeper))) return;
    const tended = await gates
      .tend(key, { revoked })
      .catch((cause) => void errors.set(key, toCertctlError(cause)));
    if (tended) servers.push(tended);
  };
  const known = authorities.length > 0 ? [...(await gates.servers())] : [];
  await TaskGroup.run(context.clock, (group) => group.startEach(known, SERVERS, tend));
  throwIfAborted(signal);
  if (known.length > 0) await reportHost(context);

  const deployed: CertificateResult[] = [];
  const failures: Failure[] = [];
  for (const name of await dependentsOf(context, authorities)) {
    try {
      if (gates.unread.has(name)) throw gates.unread.get(name);
      const targets = (await context.records.bindings.get(name))?.data.targets ?? [];
      const errorAt = (target: Target) => {
        const error =
          target.state?.clients?.error ??
          (newCaFiles(target).length > 0 ? (target.state?.error ?? notInstalled(name)) : undefined);
        return errors.get(serverKey(target)) ?? (error && fromInfo(error));
      };
      const error = targets.filter(isKeeper).map(errorAt).find(Boolean);
      if (error) throw error;
      const entry = await context.records.certificates.get(name).catch(() => undefined);
      const version = entry && currentVersion(entry.data);
      const { serial, notAfter, revokedAt } = version ?? {};
      const renewAt = version && !revokedAt ? iso(renewalTime(version)) : undefined;
      const described = targets.map((target) =>
        describeTarget(target, version ?? { serial: target.state?.serial ?? "" }),
      );
      deployed.push({ name, ok: true, action: "unchanged", serial, notAfter, renewAt, targets: described });
    } catch (cause) {
      failures.push({ name, error: toCertctlError(cause) });
    }
  }
  return { deployed, failures, servers };
}

function notInstalled(name: string): ErrorInfo {
  const hint = `Run: certctl renew ${name}`;
  return new CertctlError("VERIFY_FAILED", `The CA files of ${name} have not been installed yet`, {
    hint,
  }).toJSON();
}
