import { X509Certificate } from "node:crypto";
import type { KeyType } from "../../api/key-type.ts";
import type { Listener } from "../../seams/adapter.ts";
import { steadyNow, waitFor } from "../../system/time.ts";
import { describeListener } from "../listener.ts";
import { type Answer, type Client, clientFor, probe, probeBriefly } from "./probe.ts";
import { keyOf, type LocalSockets } from "./survey.ts";

/** If half of all connections went to a stale process, it would be missed once in a million runs of this length. */
export const LONG_RUN = 20;

export interface Expectation {
  /** The leaf, then its chain. */
  chain: readonly Buffer[];
  keyType?: KeyType;
  /** The leaf that was installed before, to tell "old" from "another". */
  previous?: Buffer;
  notAfter?: number;
}

export interface Fault {
  /** What is wrong, to follow the server's name. */
  message: string;
  hint?: string;
  cause?: "old-certificate" | "cipher" | "no-answer";
}

export interface Verdict {
  /** Undefined when every listener served it. */
  fault?: Fault;
  /** When the certificate that was seen expires. */
  servedNotAfter?: number;
}

interface ChainOptions {
  /** By `steadyNow()`. */
  deadline: number;
  times: number;
  sockets?: LocalSockets;
  /** Filled with what the default client got at each listener that showed it the chain. */
  seen?: Map<string, Answer>;
}

/**
 * Asks each listener until it has shown the expected chain `times` in a row, or the deadline has passed.
 * Luck proves nothing: after a relapse, and on a port that programs share, it takes a long run.
 */
export async function verifyChain(
  listeners: readonly Listener[],
  expected: Expectation,
  { deadline, times, sockets, seen }: ChainOptions,
): Promise<Verdict> {
  let verdict: Verdict = {};
  for (const listener of listeners) {
    const sharers = sockets?.sharers(listener) ?? [];
    let varies = false;
    const confirm = async () => {
      const [client, first] = await firstAnswer(listener, expected);
      for (let count = 0; count < (varies || sharers.length > 0 ? LONG_RUN : times); count++) {
        const answer = count === 0 ? first : await probe(listener, client);
        verdict = compare(answer, expected, describeListener(listener));
        varies ||= count > 0 && verdict.fault !== undefined;
        if (verdict.fault) return false;
      }
      if (client === "default") seen?.set(keyOf(listener), first);
      return true;
    };
    if (await waitFor(confirm, { timeout: deadline - steadyNow() })) continue;
    return varies || sharers.length > 0
      ? { ...verdict, fault: secondProcess(listener, sharers, verdict) }
      : verdict;
  }
  return verdict;
}

/** A site may have both an RSA and an ECDSA certificate. If the default client gets the other, this asks for our kind. */
async function firstAnswer(listener: Listener, { chain, keyType }: Expectation): Promise<[Client, Answer]> {
  const usual = await probe(listener);
  const isFinal = "chain" in usual ? chain[0] && usual.chain[0]?.equals(chain[0]) : !usual.spoke;
  if (isFinal || !keyType) return ["default", usual];
  const own = await probe(listener, clientFor(keyType));
  return "chain" in own ? [clientFor(keyType), own] : ["default", usual];
}

/** Whether a brief probe finds the chain at each listener. If not, it takes `verifyChain` to say what is so. */
export async function isStillShown(
  listeners: readonly Listener[],
  expected: Expectation,
  sockets: LocalSockets,
): Promise<boolean> {
  for (const listener of listeners) {
    if (sockets.sharers(listener).length > 0) return false;
    if (compare(await probeBriefly(listener), expected, "").fault) return false;
  }
  return true;
}

function secondProcess(listener: Listener, sharers: string[], { fault }: Verdict): Fault {
  const who =
    sharers.length > 0
      ? `The port is shared by ${sharers.join(" and ")}`
      : "Its answers keep varying, as when a second process shares the port";
  return {
    message: `${fault?.message} for some connections\n${who}.`,
    hint: `Stop the process that should not be listening on ${describeListener(listener)}.`,
    cause: fault?.cause === "old-certificate" ? fault.cause : "no-answer",
  };
}

function compare(answer: Answer, expected: Expectation, where: string): Verdict {
  if ("failure" in answer) {
    if (!answer.connected || answer.spoke)
      return {
        fault: {
          message: `shows no certificate on ${where}: ${answer.failure}`,
          cause: answer.noCipher ? "cipher" : answer.spoke ? undefined : "no-answer",
        },
      };
    return {
      fault: {
        message: `turns away connections from this host on ${where}, before any handshake: ${answer.failure}`,
        hint: "Let this host in, or install with --verify HOST:PORT and an address at which it is let in.",
        cause: "no-answer",
      },
    };
  }
  // A server may append a root from its own trust store, so only a missing or other certificate counts.
  const wrong = expected.chain.findIndex((wanted, index) => !answer.chain[index]?.equals(wanted));
  if (wrong < 0 && expected.notAfter !== undefined) return { servedNotAfter: expected.notAfter };
  const leaf = readLeaf(answer.chain[0]);
  if (!leaf) return { fault: { message: `shows no readable certificate on ${where}` } };
  const servedNotAfter = Date.parse(leaf.validTo);
  if (wrong < 0) return { servedNotAfter };
  const name = leaf.subjectAltName?.slice(0, 100) ?? leaf.subject;
  if (wrong === 0 && expected.previous?.equals(leaf.raw))
    return {
      servedNotAfter,
      fault: { message: `still serves the old certificate on ${where}`, cause: "old-certificate" },
    };
  const message =
    wrong > 0
      ? `serves the certificate without its full chain on ${where}`
      : `serves another certificate on ${where} (${name}, serial ${leaf.serialNumber})`;
  return { servedNotAfter, fault: { message } };
}

function readLeaf(der: Buffer | undefined): X509Certificate | undefined {
  try {
    return der && new X509Certificate(der);
  } catch {
    return undefined;
  }
}
