import type { CertctlError } from "../../api/errors.ts";
import type { Challenge, Solver } from "../../api/solver.ts";
import { Lookup, resolveServer } from "../../dns/lookup.ts";
import { isWithin, parseDnsServer } from "../../dns/spelling.ts";
import { sendTcp } from "../../dns/transport.ts";
import { sign, type Verdict, verify } from "../../dns/tsig.ts";
import { readTsigKey, type TsigKey } from "../../dns/tsig-key.ts";
import { soaQuery, txtUpdate } from "../../dns/update.ts";
import type { SolverSettings } from "../../model/binding.ts";
import type { Address } from "../../system/address.ts";
import { messageOf, throwIfAborted } from "../../system/failure.ts";
import { SECOND } from "../../system/time.ts";
import { solverFailed } from "./solver-step.ts";

type Settings = Extract<SolverSettings, { type: "dns-rfc2136" }>;
type Outcome = { rcode: string; verdict: Verdict };

const TIMEOUT = 10 * SECOND;
const PRIMARY = "Give --dns-rfc2136 the zone's primary server, and check --dns-rfc2136-zone.";
const IMPOSTOR = "Check that --dns-rfc2136 is the DNS server itself, and that nothing between rewrites DNS.";

const REFUSALS: Record<string, [fault: string, hint: string]> = {
  BADKEY: [
    "does not know the key",
    "The key's name and algorithm must be the same as in the server's configuration.",
  ],
  BADSIG: ["has another secret for the key", "Copy the key from the server's configuration again."],
  BADTIME: ["has a clock that is over five minutes from ours", "Set the time right on both hosts."],
  REFUSED: [
    "does not allow this update",
    "Let the key change that TXT record: in BIND with update-policy, in Knot with an acl.",
  ],
  NOTAUTH: ["is not authoritative for the zone", PRIMARY],
  NOTZONE: ["has that name in another zone", PRIMARY],
  NOTIMP: ["does not take dynamic updates", PRIMARY],
  unsigned: ["did not sign its reply", IMPOSTOR],
  forged: ["sent a reply whose signature is wrong", IMPOSTOR],
};

/** Adds and removes TXT records by dynamic update (RFC 2136), signed with a TSIG key that is read afresh. */
export function rfc2136Solver(settings: Settings, dnsResolver?: string): Solver {
  const server = `The DNS server ${settings.server}`;
  /** The values that are known not to be in the DNS. Any other may be, if only from a run that was killed. */
  const absent = new Set<string>();
  /** Remembered for the clean-up, which runs after an abort too, when look-ups no longer work. */
  const zones = new Map<string, string>();
  let link: { address: Address; key: TsigKey; lookup: Lookup } | undefined;

  function opened() {
    if (!link) throw new Error("it was not opened");
    return link;
  }

  function unreachable(cause: unknown): CertctlError {
    return solverFailed(
      `${server} cannot be reached: ${messageOf(cause)}`,
      "Check the address in --dns-rfc2136, and that the server takes TCP connections from this host.",
      cause,
    );
  }

  function refusal(action: string, { rcode, verdict }: Outcome): CertctlError {
    const reason =
      verdict === "verified" || (verdict === "unsigned" && rcode !== "NOERROR") ? rcode : verdict;
    const [fault, hint] = REFUSALS[reason] ?? [
      "failed",
      "Its log says why. It must be able to write the zone's journal.",
    ];
    const code = reason === reason.toUpperCase() ? ` (${reason})` : "";
    return solverFailed(`${server} ${fault}${code}\nIt was asked to ${action}.`, hint);
  }

  async function zoneFor({ identifier }: Challenge, name: string): Promise<string> {
    const zone =
      settings.zone ??
      (await opened()
        .lookup.zoneOf(name)
        .catch(() => undefined));
    if (!zone) throw solverFailed(`Cannot find the zone of ${name}`, PRIMARY);
    if (isWithin(name, zone)) return zone;
    throw solverFailed(
      `${name} is not in the zone ${zone}`,
      `Make _acme-challenge.${identifier} a CNAME to a name in ${zone}, or leave out --dns-rfc2136-zone.`,
    );
  }

  /** Never aborted: an addition that is left under way could overtake the deletion that follows it. */
  async function update(action: "add" | "delete", zone: string, name: string, value: string): Promise<void> {
    const { address, key } = opened();
    const outcome = await exchange(address, key, txtUpdate(action, zone, name, value)).catch((error) => {
      throw unreachable(error);
    });
    if (outcome.rcode === "NOERROR" && outcome.verdict === "verified") return;
    // What the server has refused needs no cleaning up.
    if (outcome.rcode !== "NOERROR") absent.add(value);
    throw refusal(`${action} a TXT record at ${name}, in the zone ${zone}`, outcome);
  }

  return {
    name: `RFC 2136 at ${settings.server}`,
    type: "dns-01",
    async open(signal) {
      const key = readTsigKey(settings.keyFile);
      const { address, outcome } = await reach(settings, dnsResolver, key, signal).catch((error) => {
        throwIfAborted(signal);
        throw unreachable(error);
      });
      // A server may turn a query away unsigned and still take updates.
      if (outcome.verdict !== "verified" && outcome.verdict !== "unsigned") {
        throw refusal(`accept the key in ${settings.keyFile}`, outcome);
      }
      link = { address, key, lookup: new Lookup({ solver: settings, dnsResolver }, signal) };
    },
    async present(challenge) {
      const { recordName = "", value } = challenge;
      absent.add(value);
      const zone = await zoneFor(challenge, recordName);
      zones.set(value, zone);
      absent.delete(value);
      await update("add", zone, recordName, value);
    },
    async cleanUp(challenge) {
      const { recordName = "", value } = challenge;
      if (absent.has(value)) return;
      await update("delete", zones.get(value) ?? (await zoneFor(challenge, recordName)), recordName, value);
    },
  };
}

/** The first of the server's addresses to answer a signed question. */
async function reach(
  settings: Settings,
  dnsResolver: string | undefined,
  key: TsigKey,
  signal?: AbortSignal,
) {
  const faults: unknown[] = [];
  for (const address of await resolveServer(parseDnsServer(settings.server), dnsResolver, signal)) {
    try {
      return { address, outcome: await exchange(address, key, soaQuery(settings.zone ?? "."), signal) };
    } catch (error) {
      faults.push(error);
    }
  }
  throw new AggregateError(faults);
}

async function exchange(
  address: Address,
  key: TsigKey,
  message: Buffer,
  signal?: AbortSignal,
): Promise<Outcome> {
  const { bytes, mac } = sign(message, key);
  const reply = await sendTcp(address, bytes, { timeout: TIMEOUT, signal });
  return { rcode: reply.rcode, verdict: verify(reply, key, mac) };
}
