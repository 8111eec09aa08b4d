import { iso, type ServedOrder } from "@certctl/core/ca";
import { SECOND } from "@certctl/core/system";
import * as v from "valibot";
import type { FromAccount } from "./authenticate.ts";
import { LIMITS, tooMany } from "./limits.ts";
import { expiryOf, type Order } from "./order-store.ts";
import { check } from "./parse.ts";
import { identifierOf } from "./policy.ts";
import { notFound, Problem } from "./problem.ts";
import type { Reply } from "./service.ts";
import { type ChallengeType, challengesFor, validate } from "./validation/validate.ts";

// Authorizations and their challenges (RFC 8555 §7.5). Each belongs to one order, and is never used for another.

type Authorization = ServedOrder["authorizations"][number];

const updateSchema = v.optional(v.object({ status: v.nullish(v.string()) }), {});

/** Reads an authorization, or deactivates it (§7.5.2). */
export async function updateAuthorization(request: FromAccount): Promise<Reply> {
  let order = await request.service.orders.get(request.account, request.parts[0]);
  if (check(updateSchema, request.payload).status === "deactivated")
    order = await change(request, order, ["pending", "valid"], { status: "deactivated" });
  const authorization = authorizationIn(order, request);
  const { name, status, attempt } = authorization;
  const wildcard = name.startsWith("*.") || undefined;
  const types = challengesFor(name).filter((type) => (attempt?.type ?? type) === type);
  return {
    body: {
      status,
      expires: iso(expiryOf(order.id)),
      identifier: identifierOf(wildcard ? name.slice(2) : name),
      wildcard,
      challenges: types.map((type) => describeChallenge(request, authorization, type)),
    },
  };
}

/**
 * Validates within the request, and answers with the result. So nothing is stored as "processing", and after a kill
 * the challenge can simply be tried again.
 */
export async function answerChallenge(request: FromAccount): Promise<Reply> {
  const { service, account, origin } = request;
  const [id, index, wanted] = request.parts;
  let order = await service.orders.get(account, id);
  const { name, status } = authorizationIn(order, request);
  const type = challengesFor(name).find((each) => each === wanted);
  if (!type) throw notFound();
  if (request.payload !== undefined && status === "pending") {
    check(v.object({}), request.payload);
    const key = `${id}/${index}`;
    const running = service.validating.get(key);
    if (!running && service.validating.size >= LIMITS.validationsAtOnce)
      throw tooMany("validations at once", 10 * SECOND);
    const work = running ?? attempt(request, order, type).finally(() => service.validating.delete(key));
    service.validating.set(key, work);
    order = await work;
  }
  return {
    headers: { link: `<${origin}/acme/authz/${id}/${index}>;rel="up"` },
    body: describeChallenge(request, authorizationIn(order, request), type),
  };
}

async function attempt(request: FromAccount, order: Order, type: ChallengeType): Promise<Order> {
  const { service, account } = request;
  const { name, token } = authorizationIn(order, request);
  service.rates.failures.check(`${account.id} ${name}`);
  const challenge = { name, token, keyAuthorization: `${token}.${account.data.thumbprint}` };
  const error = await validate(type, challenge, service.settings.validation).then(
    () => undefined,
    (cause) => (cause instanceof Problem ? cause.toJSON() : Promise.reject(cause)),
  );
  if (error) {
    service.rates.failures.count(`${account.id} ${name}`);
    service.context.emit({
      type: "warning",
      message: `Account ${account.id} failed ${type} for ${name}: ${error.detail}`,
    });
  }
  return change(request, order, ["pending"], {
    status: error ? "invalid" : "valid",
    attempt: { type, at: iso(Date.now()), error },
  });
}

/** Changes the request's authorization, if its status is still one of `from`. */
function change(
  request: FromAccount,
  seen: Order,
  from: Authorization["status"][],
  changes: Partial<Authorization>,
): Promise<Order> {
  return request.service.orders.change(seen, (order) => {
    const old = authorizationIn(order, request);
    if (!from.includes(old.status)) return undefined;
    return {
      ...order.data,
      authorizations: order.data.authorizations.map((each) => (each === old ? { ...old, ...changes } : each)),
    };
  });
}

function authorizationIn({ data }: Order, { parts: [, index] }: FromAccount): Authorization {
  const found = data.authorizations[Number(index)];
  if (found) return found;
  throw notFound();
}

function describeChallenge(
  { origin, parts: [id, index] }: FromAccount,
  { status, token, attempt }: Authorization,
  type: ChallengeType,
): object {
  const common = { type, url: `${origin}/acme/challenge/${id}/${index}/${type}`, token };
  // An authorization that needed no challenge shows them all as met, since clients look for their own kind.
  if (attempt?.type !== type)
    return { ...common, status: !attempt && status === "valid" ? "valid" : "pending" };
  return attempt.error
    ? { ...common, status: "invalid", error: attempt.error }
    : { ...common, status: "valid", validated: attempt.at };
}
