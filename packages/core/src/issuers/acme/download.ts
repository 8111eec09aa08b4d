import type { KeyObject } from "node:crypto";
import { CertctlError } from "../../api/errors.ts";
import { orderedNames } from "../../model/certificate.ts";
import type { Reply } from "../../system/http.ts";
import { describeTime, HOUR } from "../../system/time.ts";
import {
  buildChain,
  type Certificate,
  identitiesOf,
  isIssuedBy,
  labelOf,
  matchesKey,
} from "../../x509/certificate.ts";
import { readCertificates } from "../../x509/reader.ts";
import { attributeOf } from "../../x509/subject.ts";
import type { Session } from "./authorize.ts";
import { acmeSettingsOf } from "./kind.ts";
import { finalize, type Placed } from "./order.ts";

const MAX_ALTERNATES = 5;

type Chain = [Certificate, ...Certificate[]];

/** Finalizes a validated order. Resolves to its certificate and chain, or to why they must not be stored. */
export async function fetchIssued(session: Session, placed: Placed, key: KeyObject) {
  return acceptIssued(session, await download(session, await finalize(session, placed, key)), key);
}

/** The certificate with the preferred chain, or else the CA's first choice (RFC 8555 §7.4.2). */
async function download({ context, client, account, task }: Session, url: string): Promise<Chain> {
  const fetchChain = (from: string) => client.post(account, from, undefined, readChain);
  const { reply, value: usual } = await fetchChain(url);
  const preferred = acmeSettingsOf(task.request)?.preferredChain;
  if (!preferred || topOf(usual) === preferred) return usual;

  const offered = [topOf(usual)];
  for (const alternate of alternatesIn(reply, url)) {
    const { value: chain } = await fetchChain(alternate);
    if (topOf(chain) === preferred) return chain;
    offered.push(topOf(chain));
  }
  context.emit({
    type: "warning",
    name: task.name,
    message: `${client.name} has no chain to "${preferred}", so its usual one is used`,
    hint: `For --preferred-chain it offers: ${offered.join(", ")}.`,
  });
  return usual;
}

function readChain({ body }: Reply): Chain | undefined {
  try {
    return readCertificates(body, "The CA's reply");
  } catch {
    return undefined;
  }
}

function topOf(chain: Chain): string {
  return labelOf((chain.at(-1) ?? chain[0]).issuer);
}

function alternatesIn({ headers }: Reply, base: string): string[] {
  const links = [...String(headers.link ?? "").matchAll(/<([^>]*)>[^,<]*;\s*rel="?alternate"?/g)];
  return links
    .flatMap(([, link = ""]) => (URL.canParse(link, base) ? new URL(link, base).href : []))
    .slice(0, MAX_ALTERNATES);
}

/**
 * The certificate for our key with its chain, or why the reply must not be stored. A certificate costs an
 * order, so whatever is safe is taken: any order, duplicates, strays, an expired cross-signature, more names.
 */
function acceptIssued(
  { context, client, task }: Session,
  reply: Chain,
  key: KeyObject,
): Chain | CertctlError {
  const refuse = (fault: string, advice = "Check this host's clock; if that is right, tell the CA.") =>
    new CertctlError("ACME_BAD_REPLY", `The certificate from ${client.name} ${fault}`, {
      hint: `It was not stored. ${advice}`,
    });
  const leaf = reply.find((each) => matchesKey(each, key));
  if (!leaf) return refuse("is not for our key");
  const { names, usages } = task.request;
  const lacking = usages.find((usage) => !leaf.usages.includes(usage));
  if (lacking)
    return refuse(
      `is not for ${lacking} authentication`,
      "Give --client only for a client's certificate, with an EAB key or a --profile that the CA has for those.",
    );
  const holds = (name: string) =>
    names.includes(name) ? leaf.names.includes(name) : attributeOf(leaf.subject, "CN") === name;
  if (!orderedNames(task.request).every(holds))
    return refuse(`is for other names: ${identitiesOf(leaf).join(", ")}`);
  const others = reply.filter(({ pem }) => pem !== leaf.pem);
  const current = others.filter((each) => !dateFault(each));
  const [, ...chain] = buildChain(leaf, current);
  const [fault, issuer] = [dateFault(leaf), others.find((each) => isIssuedBy(leaf, each))];
  if (fault) return refuse(fault);
  if (others.length > 0 && chain.length === 0)
    return refuse(
      issuer
        ? `comes with ${labelOf(issuer.subject)}, which ${dateFault(issuer)}`
        : "comes with a chain that is broken",
    );
  const added = leaf.names.filter((name) => !names.includes(name));
  if (added.length > 0)
    context.emit({
      type: "warning",
      name: task.name,
      message: `${client.name} has added ${added.join(", ")} to the certificate`,
    });
  return [leaf, ...chain];
}

function dateFault({ notBefore, notAfter }: Certificate): string | undefined {
  if (notAfter <= Date.now()) return `expired on ${describeTime(notAfter)}`;
  // Our clock may be behind a CA that does not backdate.
  return notBefore > Date.now() + HOUR ? `is not valid until ${describeTime(notBefore)}` : undefined;
}
