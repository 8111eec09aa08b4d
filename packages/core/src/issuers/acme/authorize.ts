import { hash } from "node:crypto";
import { type AcmeClient, PARALLEL_REQUESTS } from "../../acme/client.ts";
import { thumbprintOf } from "../../acme/jws.ts";
import { badReply, toProblem } from "../../acme/problems.ts";
import { type Authorization, authorizationSchema } from "../../acme/resources.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Challenge, Solver } from "../../api/solver.ts";
import type { Failure, Finding } from "../../challenges/diagnosis/finding.ts";
import { cleanUp, noteOutput, notePresented } from "../../challenges/leftovers.ts";
import { solverStep } from "../../challenges/solvers/solver-step.ts";
import type { Context } from "../../context.ts";
import { orderedNames } from "../../model/certificate.ts";
import type { Task } from "../../seams/issuer.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { messageOf, throwIfAborted } from "../../system/failure.ts";
import { SECOND, steadyNow } from "../../system/time.ts";
import { isHostName, normalizeName } from "../../x509/names.ts";
import type { Account } from "./account.ts";

/** The hint for each kind of challenge, used when diagnosis finds no cause. */
const HINTS = {
  "http-01": "Check that the name points at this host and that the challenge can be reached from outside.",
  "dns-01": "Check that the TXT record reaches the zone's public name servers.",
  "tls-alpn-01": "Check that the name points at this host and that port 443 leads straight to certctl.",
  caa: "Add a CAA record that allows this CA, or remove the one that forbids it.",
};

/** What is needed to validate the names of one order. */
export interface Session {
  context: Context;
  client: AcmeClient;
  account: Account;
  task: Task;
}

/** How long a CA may go on retrying a challenge that has failed. */
const RETRY_PATIENCE = 8 * SECOND;

export type Fetched = Authorization & { url: string };

interface Attempt {
  authorization: Fetched;
  challengeUrl: string;
  challenge: Challenge;
}

export function fetchAuthorizations({ client, account }: Session, urls: string[]): Promise<Fetched[]> {
  return mapLimited(urls, PARALLEL_REQUESTS, async (url) => ({
    ...(await client.post(account, url, undefined, authorizationSchema)).value,
    url,
  }));
}

/** Proves control of every name that the CA has no proof for yet (RFC 8555 §7.5), and always cleans up. */
export async function authorize(session: Session, given: Solver, authorizations: Fetched[]): Promise<void> {
  const { context, client, account, task } = session;
  const { name, signal } = task;
  const thumbprint = await thumbprintOf(account.key);
  const unproven = authorizations.filter(({ status }) => status !== "valid");
  if (unproven.length > 0 && task.validation?.solver.type === "none") throw challengeWanted(session);
  const attempts = unproven.map((each) => prepare(session, given, each, thumbprint));
  if (attempts.length === 0) return;
  context.emit({ type: "progress", name, message: `Validating ${listNames(task.request.names)}` });

  const challenges = attempts.map(({ challenge }) => challenge);
  const solver =
    given.type === "dns-01"
      ? await (await import("../../challenges/solvers/dns.ts")).withDns(context, task, given, challenges)
      : given;

  await notePresented(context, task, challenges);
  const presented: Challenge[] = [];
  try {
    // One at a time: a DNS provider's API rarely survives concurrent edits of one zone.
    for (const challenge of challenges) {
      throwIfAborted(signal);
      presented.push(challenge);
      await solverStep(solver, () => solver.present(challenge, signal), signal);
      await noteOutput(context, name, challenges);
    }
    await solverStep(solver, async () => solver.wait?.(presented, signal), signal);
    const announced = await mapLimited(attempts, PARALLEL_REQUESTS, async (attempt) => ({
      ...attempt,
      reply: await announce(session, attempt),
    }));
    const isBusy = stillValidating(solver);
    const results = await mapLimited(announced, PARALLEL_REQUESTS, async ({ reply, ...attempt }) => ({
      ...attempt,
      result: await client.poll(account, attempt.authorization.url, authorizationSchema, isBusy, reply),
    }));
    const failures = results.filter(({ result }) => result.status !== "valid");
    // Diagnose before cleaning up, while the challenge responses can still be fetched.
    if (failures.length > 0) throw await validationFailure(session, solver, failures);
  } finally {
    await cleanUp(context, name, solver, presented);
  }
  context.emit({
    type: "done",
    name,
    message: `Validated ${listNames(task.request.names)} (${solver.name})`,
  });
}

function challengeWanted({ client, task }: Session): CertctlError {
  const names = orderedNames(task.request);
  const flags = `Run its \`certctl issue\` with --standalone, --webroot, --tls-alpn, --dns, --dns-hook or --dns-rfc2136${task.front ? ", or with --edit-config to answer through the server" : ""}.`;
  const canAnswer = names.every((name) => task.request.names.includes(name) && isHostName(name));
  return new CertctlError(
    "ACME_VALIDATION",
    `${client.name} wants a challenge answered for ${listNames(names)}`,
    {
      hint: `${canAnswer ? `${flags} Or get` : "Only a host can answer one. Get"} an EAB key that needs none: \`certctl ca eab add --no-challenge\` makes one at the CA.`,
    },
  );
}

function prepare(
  { client, task }: Session,
  solver: Solver,
  authorization: Fetched,
  thumbprint: string,
): Attempt {
  // The name and the token end up in file paths, DNS updates and hooks, so check what the CA sent.
  const identifier = normalizeName(authorization.identifier.value).replace(/^\*\./, "");
  if (!task.request.names.some((name) => name === identifier || name === `*.${identifier}`)) {
    throw badReply(client.name, `asked us to prove ${identifier}, which we did not order`);
  }
  const offer = authorization.challenges.find(({ type }) => type === solver.type);
  if (!offer) {
    const offered = authorization.challenges.map(({ type }) => type).join(", ") || "nothing";
    const message = `${client.name} does not accept ${solver.type} for ${identifier}, only ${offered}`;
    const hint =
      solver.type === "http-01"
        ? "Use --dns, --dns-hook or --dns-rfc2136."
        : "Use --webroot or --standalone.";
    throw new CertctlError("ACME_REFUSED", message, { hint });
  }
  const { token = "", url } = offer;
  if (!/^[\w-]{1,200}$/.test(token)) throw badReply(client.name, "sent a malformed challenge token");
  const challenge: Challenge = { identifier, token, value: `${token}.${thumbprint}` };
  if (solver.type === "dns-01") {
    challenge.value = hash("sha256", challenge.value, "base64url");
    challenge.recordName = `_acme-challenge.${identifier}`;
  }
  return { authorization, challengeUrl: url, challenge };
}

/**
 * step-ca leaves a failed authorization pending, with the reason on its challenge (RFC 8555 §8.2). The names of
 * an order share one wait for the CA's retries, or a hundred failing names would each have theirs in turn.
 */
function stillValidating(solver: Solver): (authorization: Authorization) => boolean {
  const failingSince = new Map<string, number>();
  let isLost = false;
  return ({ status, challenges }) => {
    if (status !== "pending" && status !== "processing") return false;
    const ours = challenges.find(({ type }) => type === solver.type);
    if (!ours?.error && ours?.status !== "invalid") return true;
    const since = failingSince.get(ours.url ?? "") ?? steadyNow();
    failingSince.set(ours.url ?? "", since);
    isLost ||= steadyNow() - since > RETRY_PATIENCE;
    return !isLost;
  };
}

/** Tells the CA to validate. A refusal may only mean that it already has, after a reply that we never got. */
async function announce(session: Session, { authorization, challengeUrl }: Attempt) {
  try {
    return (await session.client.post(session.account, challengeUrl, {}, () => true)).reply;
  } catch (error) {
    if (!(error instanceof CertctlError) || error.code !== "ACME_REFUSED") throw error;
    const [now] = await fetchAuthorizations(session, [authorization.url]);
    if (now?.status === "pending" && now.challenges.every(({ status }) => status === "pending")) throw error;
    return undefined;
  }
}

/** The CA's own error first, then our diagnosis. */
async function validationFailure(
  session: Session,
  solver: Solver,
  results: (Attempt & { result: Authorization })[],
): Promise<CertctlError> {
  const failures = results.map(({ challenge, result }): Failure => {
    const { error, validationRecord } = result.challenges.find(({ type }) => type === solver.type) ?? {};
    const problem = toProblem(error ?? { detail: `The authorization is ${result.status}` });
    return {
      challenge,
      wildcard: result.wildcard,
      problem: { ...problem, identifier: challenge.identifier },
      requests: validationRecord,
    };
  });
  const subproblems = failures.map(({ problem }) => problem);
  const [first] = subproblems;
  const names = listNames([...new Set(failures.map(({ challenge }) => challenge.identifier))]);
  const findings = await likelyCauses(session, solver, failures);
  const lines = [
    `${session.client.name} could not validate ${names}`,
    ...new Set(subproblems.slice(0, 5).map(({ identifier, detail }) => `${identifier}: ${detail}`)),
    ...findings.map(({ cause }) => `Likely cause: ${cause}`),
  ];
  if (session.task.validation?.solver.type === "fleet") {
    lines.push(
      "Every host that the CA can reach must have its daemon running; `certctl list` shows those that are quiet.",
    );
  }
  return new CertctlError("ACME_VALIDATION", lines.join("\n"), {
    hint:
      [...new Set(findings.map(({ hint }) => hint))].join("\n") ||
      HINTS[first?.type === "caa" ? "caa" : solver.type],
    problem: first && { ...first, subproblems },
  });
}

/** Nothing that goes wrong here may take the place of the CA's error. */
async function likelyCauses(
  { context, client, account, task }: Session,
  { type }: Solver,
  failures: Failure[],
): Promise<Finding[]> {
  try {
    const { diagnose } = await import("../../challenges/diagnosis/diagnose.ts");
    const { validation, signal } = task;
    const { caaIdentities } = (await client.directory()).meta ?? {};
    return await diagnose(failures, { type, validation, caaIdentities, accountUrl: account.url, signal });
  } catch (error) {
    context.emit({ type: "debug", message: `No diagnosis: ${messageOf(error)}` });
    return [];
  }
}

function listNames(names: readonly string[]): string {
  return names.length > 5 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", ");
}
