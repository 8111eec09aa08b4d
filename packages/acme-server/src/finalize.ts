import {
  type Context,
  type Csr,
  loadAuthority,
  normalizeName,
  parseCsr,
  usualSpki,
  whyUnfitRequest,
} from "@certctl/core/ca";
import * as v from "valibot";
import { isAcceptable, KEY_RULE } from "./account-keys.ts";
import { active, type FromAccount, findAccount } from "./authenticate.ts";
import { issueLeaf } from "./leaf.ts";
import type { Order } from "./order-store.ts";
import { describeOrder } from "./ordering.ts";
import { statusOf } from "./orders.ts";
import { base64url, check, quote } from "./parse.ts";
import { grantFor } from "./policy.ts";
import { Problem } from "./problem.ts";
import type { Reply } from "./service.ts";

/** An end is rounded up to the second. Aiming this much early makes it the second that the order named. */
const SIGNING_TIME = 900;
const finalizeSchema = v.object({ csr: base64url });

/**
 * RFC 8555 §7.4. Of the CSR, only the key reaches the certificate. The ledger is written before the order, which
 * alone can be downloaded from, so a kill may leave an entry that nobody holds but never the reverse.
 */
export function finalize(request: FromAccount): Promise<Reply> {
  // Requests that overlapped would each sign, and leave in the ledger a certificate that nobody gets.
  return request.service.finalizing(request.parts[0], () => sign(request));
}

async function sign(request: FromAccount): Promise<Reply> {
  const { service, account } = request;
  const { context } = service;
  const order = await service.orders.get(account, request.parts[0]);
  const given = check(finalizeSchema, request.payload);
  if (statusOf(order) !== "ready") throw new Problem("orderNotReady", `The order is ${statusOf(order)}`);
  const csr = await readCsr(context, Buffer.from(given.csr, "base64url"));
  const names = namesOf(csr, order);

  const { profile, notAfter } = order.data;
  const ca = await loadAuthority(context, service.ca);
  const grant = await grantFor(service, ca, account, names, profile);
  const lifetime = Math.min(
    grant.lifetime,
    notAfter ? Date.parse(notAfter) - Date.now() - SIGNING_TIME : Infinity,
  );
  if (lifetime <= 0) throw new Problem("malformed", "The order's notAfter has passed");
  const { leaf, chain } = await issueLeaf(
    service,
    ca,
    { ...grant.identity, spki: usualSpki(csr.publicKey), lifetime },
    account.id,
  );

  // A revocation that searched the ledger a moment too early has shut the account out by now.
  await grantFor(service, ca, active((await findAccount(service, account.id)) ?? account), names, profile);
  const done = await service.orders.change(order, (now) =>
    statusOf(now) === "ready" ? { ...now.data, chain } : undefined,
  );
  if (done.data.chain !== chain) throw new Problem("orderNotReady", `The order is ${statusOf(done)}`);
  context.emit({
    type: "done",
    message: `Issued ${leaf.serial} for ${names.join(" ")} to account ${account.id}`,
  });
  return describeOrder(request, done);
}

async function readCsr(context: Context, bytes: Buffer): Promise<Csr> {
  let csr: Csr;
  try {
    csr = parseCsr(bytes);
  } catch {
    throw new Problem("badCSR", "The CSR cannot be read. Send it as DER, in base64url");
  }
  if (!isAcceptable(csr.publicKey)) throw new Problem("badCSR", KEY_RULE);
  // §11.1 bars the key of any account.
  const fault = await whyUnfitRequest(context, csr);
  if (fault) throw new Problem("badCSR", `The CSR ${fault}`);
  if (csr.otherNames.length > 0)
    throw new Problem("badCSR", "The CSR has a kind of name that cannot be ordered");
  if (csr.asksToBeCa) throw new Problem("badCSR", "The CSR asks for a CA certificate");
  return csr;
}

/** The order's names with the CSR's common name first, if the CSR has exactly those. */
function namesOf({ subject, names }: Csr, order: Order): string[] {
  const ordered = order.data.authorizations.map(({ name }) => name);
  const commonNames = subject.filter(([type]) => type === "CN").map(([, value]) => value);
  const asked = new Set([...commonNames, ...names].map(spell));
  const odd = [...asked].find((name) => !ordered.includes(name));
  if (odd !== undefined) throw new Problem("badCSR", `The CSR names ${quote(odd)}, which the order does not`);
  const missing = ordered.find((name) => !asked.has(name));
  if (missing !== undefined)
    throw new Problem("badCSR", `The CSR lacks ${quote(missing)}, which the order names`);
  return [...asked];
}

function spell(name: string): string {
  try {
    return normalizeName(name);
  } catch {
    return name;
  }
}
