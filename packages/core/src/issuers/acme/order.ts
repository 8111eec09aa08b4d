import type { KeyObject } from "node:crypto";
import { PARALLEL_REQUESTS } from "../../acme/client.ts";
import { badReply, HttpStatus, problemType, refusal, toProblem } from "../../acme/problems.ts";
import { certificateId } from "../../acme/renewal-info.ts";
import { type AcmeOrder, authorizationSchema, type Directory, orderSchema } from "../../acme/resources.ts";
import { CertctlError } from "../../api/errors.ts";
import { orderedNames, type Request } from "../../model/certificate.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { errnoOf, invalidOption } from "../../system/failure.ts";
import type { Reply } from "../../system/http.ts";
import { createCsr } from "../../x509/csr.ts";
import { kindOf } from "../../x509/names.ts";
import { type Fetched, fetchAuthorizations, type Session } from "./authorize.ts";
import { acmeSettingsOf } from "./kind.ts";

// The life of an order (RFC 8555 §7.4).

/** A CA that has taken the request may still show the status from before. */
const UNFINISHED = ["pending", "ready", "processing"];

const FRESH_ORDER_ROUNDS = 3;
/** Some CAs sign before they answer a finalize request, which can take a minute. */
const FINALIZE_SLOWNESS = 6;

export type Placed = AcmeOrder & { url: string };

export async function placeOrder(session: Session, replaces?: string): Promise<Placed> {
  const { client, account, task } = session;
  const directory = await client.directory();
  const payload = {
    // "ip": RFC 8738. "email": RFC 8823.
    identifiers: orderedNames(task.request).map((value) => ({ type: kindOf(value), value })),
    profile: chooseProfile(task.request, directory, client.name),
    replaces,
  };
  try {
    const { reply, value } = await client.post(account, directory.newOrder, payload, orderSchema);
    if (!reply.headers.location) throw badReply(client.name, "gave the order no URL");
    return { ...value, url: reply.headers.location };
  } catch (error) {
    if (replaces && mayConcernReplaces(error)) return placeOrder(session);
    throw error;
  }
}

/** Already replaced, unknown, or issued to another account. CAs word that in several ways, Pebble as a 500. */
function mayConcernReplaces(error: unknown): boolean {
  if (!(error instanceof CertctlError)) return false;
  const { code, problem, cause } = error;
  const isOwnFault = code === "ACME_UNREACHABLE" && cause instanceof HttpStatus && cause.status === 500;
  return code === "ACME_REFUSED" || (isOwnFault && problem !== undefined);
}

/** The certificate that this order succeeds, if the CA would recognise it (RFC 9773 §5). */
export async function predecessor({
  client,
  task: { previous, request },
}: Session): Promise<string | undefined> {
  if (!previous || acmeSettingsOf(previous.request)?.directory !== client.url) return undefined;
  const related = orderedNames(previous.request).some((name) => orderedNames(request).includes(name));
  return related && (await client.directory()).renewalInfo ? certificateId(previous) : undefined;
}

export function chooseProfile(request: Request, { meta }: Directory, ca: string): string | undefined {
  const offered = Object.keys(meta?.profiles ?? {});
  const wanted = acmeSettingsOf(request)?.profile;
  if (wanted === undefined) {
    if (request.usages.includes("client") && offered.includes("client")) return "client";
    return offered.includes("shortlived") && request.names.some((name) => kindOf(name) === "ip")
      ? "shortlived"
      : undefined;
  }
  if (offered.includes(wanted)) return wanted;
  throw invalidOption(
    `${ca} has no profile "${wanted}"`,
    offered.length > 0 ? `It offers ${offered.join(", ")}.` : "It offers none; leave out --profile.",
  );
}

/**
 * An order whose names have to be validated, so that a dry run proves something. Authorizations that the CA
 * remembers are deactivated. Names that it has validated by other means, with no challenge, are left alone.
 */
export async function placeFreshOrder(session: Session): Promise<[Placed, Fetched[]]> {
  const { client, account } = session;
  for (let round = 1; ; round++) {
    const placed = await placeOrder(session);
    const authorizations = await fetchAuthorizations(session, placed.authorizations);
    const cached = authorizations.filter(
      ({ status, challenges }) => status === "valid" && challenges.some((each) => each.status === "valid"),
    );
    if (cached.length === 0 || round === FRESH_ORDER_ROUNDS) return [placed, authorizations];
    const deactivated = await mapLimited(cached, PARALLEL_REQUESTS, ({ url }) =>
      client.post(account, url, { status: "deactivated" }, authorizationSchema).then(
        ({ value }) => value.status !== "valid",
        (error) => (problemType(error) && error.code === "ACME_REFUSED" ? false : Promise.reject(error)),
      ),
    );
    if (!deactivated.includes(true)) return [placed, authorizations];
  }
}

export async function fetchOrder({ client, account }: Session, url: string): Promise<Placed> {
  return { ...(await client.post(account, url, undefined, orderSchema)).value, url };
}

/** Takes an order whose names are all validated to its end, from wherever it stands. Resolves to the certificate's URL. */
export async function finalize(session: Session, placed: Placed, key: KeyObject): Promise<string> {
  const { client, account, task } = session;
  const wait = (busy: string[], last?: Reply) => client.poll(account, placed.url, orderSchema, busy, last);
  const csr = createCsr(key, task.request.subject, task.request.names).toString("base64url");
  let state: AcmeOrder = placed;
  for (let attempt = 1; state.status === "pending" || state.status === "ready"; attempt++) {
    try {
      const { reply, value } = await client.post(
        account,
        placed.finalize,
        { csr },
        orderSchema,
        FINALIZE_SLOWNESS,
      );
      state = UNFINISHED.includes(value.status) ? await wait(UNFINISHED, reply) : value;
      break;
    } catch (error) {
      // Either it has not caught up with its authorizations, or it took a request whose reply we never got.
      const wasSilent = error instanceof CertctlError && errnoOf(error.cause) === "ETIMEDOUT";
      const isEarly = ["orderNotReady", "malformed"].includes(problemType(error) ?? "");
      if (!((wasSilent && attempt < 2) || (isEarly && attempt < 3))) throw error;
      state = await wait(["pending"]);
    }
  }
  if (state.status === "processing") state = await wait(["processing"]);
  if (state.status === "valid" && state.certificate) return state.certificate;
  throw state.error
    ? refusal(client.name, toProblem(state.error))
    : badReply(client.name, `left the order "${state.status}"`);
}
