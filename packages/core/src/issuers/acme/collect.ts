import type { KeyObject } from "node:crypto";
import { statusOf } from "../../acme/problems.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Context } from "../../context.ts";
import { requestKey } from "../../model/certificate.ts";
import { isOverdue } from "../../model/policy.ts";
import type { Obtained, Task } from "../../seams/issuer.ts";
import { amend, toCertctlError } from "../../system/failure.ts";
import { DAY, iso } from "../../system/time.ts";
import { certificateFromPem, matchesKey } from "../../x509/certificate.ts";
import { keyToPem } from "../../x509/keys.ts";
import { readKey } from "../../x509/reader.ts";
import type { Session } from "./authorize.ts";
import { fetchIssued } from "./download.ts";
import { fetchOrder, type Placed } from "./order.ts";

// From a validated order to its certificate, in such a way that none which the CA has issued is lost.

/** Let's Encrypt forgets an order after this long. */
const ORDER_LIFETIME = 7 * DAY;

/** From here on the CA may have issued. With the order's URL and the key, a later run can collect it. */
export async function sign(session: Session, placed: Placed, key: KeyObject): Promise<Obtained> {
  const { name, request, previous } = session.task;
  const { orders } = session.context.records;
  const pending = {
    url: placed.url,
    request: requestKey(request),
    placedAt: iso(Date.now()),
    succeeds: previous?.serial,
  };
  await orders.delete(name);
  await orders.create(name, pending, { key: keyToPem(key) });
  return collect(session, placed, key);
}

/** Collects a certificate that an earlier run asked for and never stored. */
export async function resume(
  context: Context,
  task: Task,
  openSession: () => Promise<Session>,
): Promise<Obtained | undefined> {
  const { orders } = context.records;
  const pending = await orders.get(task.name);
  if (!pending) return undefined;
  const key = readKey(orders.secret(pending, "key"), "The pending order");
  if (isStillWanted(pending.data, key, task)) {
    const session = await openSession();
    context.emit({ type: "progress", name: task.name, message: "Resuming an earlier order" });
    try {
      return await collect(session, await fetchOrder(session, pending.data.url), key);
    } catch (cause) {
      const error = toCertctlError(cause);
      if (!isLostCause(error, task)) {
        const record = context.store.describe(orders.name, task.name);
        throw amend(error, [`The order is kept for the next run. To give it up, delete ${record}.`]);
      }
    }
  }
  await orders.delete(task.name);
  return undefined;
}

async function collect(session: Session, placed: Placed, key: KeyObject): Promise<Obtained> {
  const stored = () => session.context.records.orders.delete(session.task.name);
  const issued = await fetchIssued(session, placed, key);
  if (issued instanceof CertctlError) {
    await stored();
    throw issued;
  }
  const [certificate, ...chain] = issued;
  return { certificate, chain, key, issuerName: session.client.name, stored };
}

/** Whether to go on with an order whose certificate an earlier run never stored. */
function isStillWanted(
  pending: { request: string; placedAt: string; succeeds?: string },
  key: KeyObject,
  { request, previous }: Task,
): boolean {
  if (pending.request !== requestKey(request) || pending.succeeds !== previous?.serial) return false;
  if (Date.now() - Date.parse(pending.placedAt) > ORDER_LIFETIME) return false;
  // With --reuse-key, it may be for the very key that has been revoked since.
  return !(previous?.revokedAt && matchesKey(certificateFromPem(previous.certificate), key));
}

/**
 * An order that the CA has refused is dropped for a new one. While the CA is down, or a proxy answers for it,
 * the order is kept, but not so long that one stuck order lets the current certificate expire.
 */
function isLostCause(error: CertctlError, { previous }: Task): boolean {
  const overdue = previous !== undefined && isOverdue(previous);
  const status = statusOf(error);
  switch (error.code) {
    case "ACME_REFUSED":
      return true;
    case "ACME_BAD_REPLY":
      return overdue || status === undefined || status === 404 || status === 410;
    case "ACME_UNREACHABLE":
      return overdue;
    default:
      return false;
  }
}
