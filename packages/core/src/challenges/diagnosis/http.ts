import { isIP } from "node:net";
import type { Lookup } from "../../dns/lookup.ts";
import { formatAddress } from "../../system/address.ts";
import { CHALLENGE_PATH } from "../solvers/challenge-server.ts";
import { addressesOrFinding } from "./addresses.ts";
import type { Circumstances, Failure, Finding } from "./finding.ts";
import { describeAnswer, portOf, type Visit, visit } from "./visit.ts";

const ADDRESSES_PER_FAMILY = 2;
const LOOPBACK = /^(127\.|::1$|::ffff:(127\.|7f))/;
const PRIVATE = /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|f[cd][\da-f]{2}:)/;
/** This host has no route for that family, which says nothing about the server. */
const NO_ROUTE = ["ENETUNREACH", "EADDRNOTAVAIL", "EAFNOSUPPORT"];
const EXEMPT = `Serve ${CHALLENGE_PATH} without a redirect`;

/** Why an HTTP-01 challenge failed. */
export async function checkHttp(
  failure: Failure,
  lookup: Lookup,
  circumstances: Circumstances,
): Promise<Finding | undefined> {
  const { challenge } = failure;
  const name = challenge.identifier;
  const addresses = await addressesOrFinding(failure, lookup);
  if (!Array.isArray(addresses)) return addresses;

  const port = portNamed(failure);
  // Only a test CA validates on loopback, and on a port of its own. Unless it named that port, visit
  // nothing there.
  const visible = addresses.filter((address) => port || !LOOPBACK.test(address));
  const chosen = [4, 6].flatMap((family) =>
    visible.filter((each) => isIP(each) === family).slice(0, ADDRESSES_PER_FAMILY),
  );
  const url = new URL(
    `http://${formatAddress({ host: name, port: Number(port ?? 80) })}${CHALLENGE_PATH}${challenge.token}`,
  );
  const visits = await Promise.all(chosen.map((address) => visit(address, url, challenge, lookup.signal)));
  return judge(failure, addresses, visits, circumstances);
}

/** The port of the CA's first request. Nothing else in the CA's reply decides where we connect. */
function portNamed({ requests, problem, challenge }: Failure): string | undefined {
  const urls = [requests?.[0]?.url ?? "", ...(problem.detail.match(/http:\/\/[^\s"]+/g) ?? [])];
  const url = urls
    .filter((text) => URL.canParse(text))
    .map((text) => new URL(text))
    .find(
      ({ hostname, pathname }) =>
        hostname.replace(/[[\]]/g, "") === challenge.identifier && pathname.startsWith(CHALLENGE_PATH),
    );
  return url && (url.port || "80");
}

function judge(
  failure: Failure,
  addresses: string[],
  visits: Visit[],
  circumstances: Circumstances,
): Finding | undefined {
  const name = failure.challenge.identifier;
  const tried = visits.filter((each) => each.end !== "unreachable" || !NO_ROUTE.includes(each.code));
  const good = tried.find(({ end }) => end === "answered");
  const bad = tried.find(({ end }) => end !== "answered");
  const used = failure.requests?.[0]?.addressUsed;

  if (used && isIP(used) && !addresses.includes(used) && !bad) {
    return {
      cause: `the CA went to ${used}, but from here ${name} is ${addresses.join(", ")}.`,
      hint: `Check that ${used} leads to this host. If the record was just changed, wait for its TTL.`,
    };
  }
  if (good && bad) {
    const type = isIP(bad.address) === 6 ? "AAAA" : "A";
    return {
      cause: `a stale ${type} record. ${name} answers the challenge at ${good.address}, but not at ${bad.address}.`,
      hint: `Remove or correct the ${type} record for ${bad.address}, or have that address answer too.`,
    };
  }
  const untried = visits.find((each) => !tried.includes(each));
  if (good) return allLooksRight(good, untried);
  const caGotReply = ["unauthorized", "incorrectResponse"].includes(failure.problem.type);
  if (caGotReply && (!bad || bad.end === "unreachable")) {
    return wrongAnswer(name, `the CA got a reply from ${name}, but not our answer`, circumstances);
  }
  return bad && explain(name, bad, circumstances);
}

function allLooksRight({ address, url }: Visit, untried: Visit | undefined): Finding {
  const hints = [
    `Check that port ${portOf(url)} is open to every country, and is forwarded to this host.`,
    PRIVATE.test(address) &&
      `A public CA cannot reach the private address ${address}; DNS-01 needs no way in.`,
    untried && `This host has no route to ${untried.address}, so check that its DNS record is not stale.`,
  ];
  return {
    cause: `a firewall or NAT keeps the CA out. From here all looks right: ${address} answers the challenge for ${url.hostname}.`,
    hint: hints.filter(Boolean).join(" "),
  };
}

function explain(name: string, bad: Visit, circumstances: Circumstances): Finding | undefined {
  const { address, url } = bad;
  switch (bad.end) {
    case "answered":
      return undefined;
    case "unreachable": {
      const states: Record<string, string> = { ECONNREFUSED: "is closed", ETIMEDOUT: "does not answer" };
      const solver = circumstances.validation?.solver;
      const forward =
        solver?.type === "standalone"
          ? `leads to certctl's listener on port ${solver.port}`
          : "is one that the web server listens on";
      return {
        cause: `port ${portOf(url)} of ${name} (${address}) ${states[bad.code] ?? `fails with ${bad.code}`}.`,
        hint: `Check that ${address} is this host, and that port ${portOf(url)} is open in the firewall and ${forward}.`,
      };
    }
    case "lost":
      return {
        cause: `${name} redirects the challenge to ${shown(bad.location)}, which loses its path.`,
        hint: `${EXEMPT}, or keep the path in it ($request_uri in nginx).`,
      };
    case "elsewhere":
      return {
        cause: `${name} redirects the challenge to ${shown(bad.location)}, where we did not follow it.`,
        hint: `${EXEMPT}, or have that server answer it, on port 80 or 443.`,
      };
    case "loop":
      return { cause: `${name} redirects the challenge in a loop.`, hint: `${EXEMPT}.` };
    case "wrong": {
      const seen = `${name} (${address}) answers the challenge with ${describeAnswer(bad)}`;
      if (bad.status === 401 || bad.status === 403) {
        return {
          cause: `the web server denies access: ${seen}.`,
          hint: `Exempt ${CHALLENGE_PATH} from passwords and from rules against dot-files, and let the server enter the webroot.`,
        };
      }
      return wrongAnswer(name, seen, circumstances);
    }
  }
}

function wrongAnswer(name: string, seen: string, { validation }: Circumstances): Finding {
  const solver = validation?.solver;
  if (solver?.type === "webroot") {
    return {
      cause: `a wrong webroot, or another server: ${seen}.`,
      hint: `Check that ${name} points at this host, and that ${CHALLENGE_PATH} is served from under ${solver.webroots[name]}.`,
    };
  }
  const listener = solver?.type === "standalone" ? `port ${solver.port}` : "certctl";
  return {
    cause: `another server is answering: ${seen}.`,
    hint: `Check that ${name} points at this host, and that any server in front passes ${CHALLENGE_PATH} to ${listener}.`,
  };
}

/** Without a password or query, which a login page's address may carry. */
const shown = ({ protocol, host, pathname }: URL) => `${protocol}//${host}${pathname}`.slice(0, 300);
