import { randomBytes } from "node:crypto";
import { iso, loadAuthority, normalizeName } from "@certctl/core/ca";
import { describeDuration } from "@certctl/core/system";
import { kindOf } from "@certctl/core/x509";
import * as v from "valibot";
import { checkOwn } from "./accounts.ts";
import type { FromAccount } from "./authenticate.ts";
import { LIMITS } from "./limits.ts";
import { expiryOf, type Order } from "./order-store.ts";
import { statusOf } from "./orders.ts";
import { check, quote } from "./parse.ts";
import { grantFor, identifierOf } from "./policy.ts";
import { notFound, Problem } from "./problem.ts";
import type { Reply, Request } from "./service.ts";

// Placing and reading orders (RFC 8555 §7.4).

const text = v.nullish(v.string());
const newOrderSchema = v.object({
  identifiers: v.pipe(v.array(v.object({ type: v.string(), value: v.string() })), v.minLength(1)),
  notBefore: text,
  notAfter: text,
  profile: text,
  replaces: v.nullish(v.pipe(v.string(), v.regex(/^[\w.=-]{0,128}$/))),
});

export async function newOrder(request: FromAccount): Promise<Reply> {
  const { service, account } = request;
  const given = check(newOrderSchema, request.payload);
  if (given.identifiers.length > LIMITS.names)
    throw new Problem("malformed", `An order takes at most ${LIMITS.names} names`);
  const names = [...new Set(given.identifiers.map(nameOf))];
  const profile = given.profile || undefined;
  const ca = await loadAuthority(service.context, service.ca);
  const { lifetime, needsChallenge } = await grantFor(service, ca, account, names, profile);
  const notAfter = checkDates(given, lifetime);
  for (const name of names) service.rates.failures.check(`${account.id} ${name}`);
  service.rates.orders.take(account.id);

  const order = await service.orders.create(account, {
    profile,
    // RFC 9773 §5 has it shown back. It earns no favour, so it need not name a certificate of ours.
    replaces: given.replaces || undefined,
    notAfter,
    authorizations: names.map((name) => ({
      name,
      status: needsChallenge ? "pending" : "valid",
      token: randomBytes(32).toString("base64url"),
    })),
  });
  return { ...describeOrder(request, order), status: 201 };
}

/** Only a name's plain spelling is taken, so that what is validated is what the client wrote. */
function nameOf({ type, value }: { type: string; value: string }): string {
  if (!["dns", "ip", "email"].includes(type))
    throw new Problem("unsupportedIdentifier", `Identifiers of type ${quote(type)} cannot be ordered`);
  try {
    const name = normalizeName(value);
    const isPlain = type === "ip" ? !name.startsWith("::ffff:") : name.toLowerCase() === value.toLowerCase();
    if (kindOf(name) === type && isPlain) return name;
  } catch {
    // Refused below.
  }
  throw new Problem("rejectedIdentifier", `${quote(value)} is not a valid identifier of type ${type}`);
}

/** An order that cannot be filled as it was given must be refused. Go writes an unset time as the year 1. */
function checkDates(given: v.InferOutput<typeof newOrderSchema>, lifetime: number): string | undefined {
  const [start, end] = [given.notBefore, given.notAfter].map((each) =>
    each && !each.startsWith("0001-") ? Date.parse(each) : undefined,
  );
  if (start !== undefined) throw new Problem("malformed", "notBefore cannot be chosen. Leave it out");
  if (end === undefined) return undefined;
  if (end > Date.now() && end <= Date.now() + lifetime) return iso(end);
  throw new Problem("malformed", `notAfter must be a time within the next ${describeDuration(lifetime)}`);
}

export async function readOrder(request: FromAccount): Promise<Reply> {
  return describeOrder(request, await request.service.orders.get(request.account, request.parts[0]));
}

export async function readCertificate({ service, account, parts: [id] }: FromAccount): Promise<Reply> {
  const { chain } = (await service.orders.get(account, id)).data;
  if (!chain) throw notFound();
  return { headers: { "content-type": "application/pem-certificate-chain" }, body: chain };
}

/** §7.1.2.1. */
export async function listOrders(request: FromAccount): Promise<Reply> {
  checkOwn(request);
  request.service.rates.searches.take(request.address);
  const orders = (await request.service.orders.allOf(request.account)).filter(
    (each) => statusOf(each) !== "invalid",
  );
  return { body: { orders: orders.map(({ id }) => `${request.origin}/acme/order/${id}`) } };
}

export function describeOrder({ origin }: Request, order: Order): Reply {
  const { id } = order;
  const { authorizations, chain, profile, replaces, notAfter } = order.data;
  const location = `${origin}/acme/order/${id}`;
  return {
    headers: { location },
    body: {
      status: statusOf(order),
      expires: iso(expiryOf(id)),
      identifiers: authorizations.map(({ name }) => identifierOf(name)),
      profile,
      replaces,
      notAfter,
      error: authorizations.find(({ attempt }) => attempt?.error)?.attempt?.error,
      authorizations: authorizations.map((_, index) => `${origin}/acme/authz/${id}/${index}`),
      finalize: `${location}/finalize`,
      certificate: chain && `${origin}/acme/certificate/${id}`,
    },
  };
}
