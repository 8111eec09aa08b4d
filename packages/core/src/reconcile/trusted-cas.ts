import { loadAuthority } from "../ca/authority.ts";
import type { Context } from "../context.ts";
import type { RevokedClient } from "../deploy/clients/attempts.ts";
import { crlHeadsIn } from "../deploy/clients/ca-files.ts";
import type { TrustedCa, TrustedCas } from "../deploy/clients/trusted-ca.ts";
import { loadGuarded, refusalFor } from "../deploy/files/crl-guard.ts";
import { cacheIn } from "../host/snapshot.ts";
import type { Revocation } from "../model/authority.ts";
import { casOf, isRemoteCa, type Target } from "../model/binding.ts";
import type { Version } from "../model/certificate.ts";
import { lazy } from "../system/concurrency.ts";
import { toCertctlError } from "../system/failure.ts";
import type { CertificateEntry } from "./certificates.ts";
import { filesOf, loadRemoteCa } from "./remote-cas.ts";

/** How many of the latest revocations are searched for a client whose key we hold. */
const MOST_CANDIDATES = 20;

/** The CAs as they are now. Make a new one under the lock, so that a slower run never deploys older CRLs. */
export function trustedCasOf(context: Context): TrustedCas {
  const once = cacheIn(new Map());
  const get = (name: string) =>
    once(name, () => (isRemoteCa(name) ? fetchedCa(context, name) : storedCa(context, name)));
  return {
    get,
    revoking: lazy(async () => {
      const found = [];
      for (const name of await context.records.authorities.ids()) {
        // One that cannot be read is reported as such.
        const ca = await get(name).catch(() => undefined);
        if (await ca?.hasRevokedClients()) found.push(ca);
      }
      return found.filter((ca) => ca !== undefined);
    }),
    async filesFor(target: Target) {
      if (target.ca === undefined) return {};
      const cas = await Promise.all(casOf(target).map(get));
      const withCrls = target.files.some(({ role }) => role === "crl");
      return {
        caBundle: [...new Set(cas.flatMap(({ certificates }) => certificates))].join(""),
        crls: withCrls ? cas.map((ca) => ca.crls()).join("") : undefined,
        refusal: (path, found) => cas.map((ca) => ca.refusal?.(path, found)).find(Boolean),
      };
    },
  };
}

async function fetchedCa(context: Context, url: string): Promise<TrustedCa> {
  const { certificates, crls } = filesOf(await loadRemoteCa(context, url));
  return {
    name: url,
    certificates,
    crls: () => crls,
    hasRevokedClients: lazy(async () => crlHeadsIn(crls).some(({ isEmpty }) => !isEmpty)),
    // Of its clients, we know only those that were ordered and revoked from this host.
    async revokedClient(serials) {
      for (const name of serials ? await context.records.certificates.ids() : []) {
        const entry = await context.records.certificates.get(name).catch(() => undefined);
        const version = entry?.data.versions.findLast(
          ({ serial, revokedAt }) => revokedAt && serials?.includes(serial),
        );
        const client = entry && version && clientOf(entry, version);
        if (client) return client;
      }
      return undefined;
    },
  };
}

async function storedCa(context: Context, name: string): Promise<TrustedCa> {
  // A CA whose CRLs cannot go out still has its certificates to give.
  const { ca, crls, keep } = await loadGuarded(context, name).catch(async (error) => ({
    ca: await loadAuthority(context, name),
    crls: toCertctlError(error),
    keep: undefined,
  }));
  const { revoked } = ca.entry.data;
  const stored = async ({ name: owner, serial }: Revocation) => {
    const entry =
      owner === undefined ? undefined : await context.records.certificates.get(owner).catch(() => undefined);
    const version = entry?.data.versions.find((each) => each.serial === serial);
    return entry && version && { entry, version };
  };
  return {
    name,
    certificates: ca.certificates.map(({ pem }) => pem),
    revocations: revoked.length,
    keep,
    refusal: (path, found) => refusalFor(ca, { path, crls: found }),
    crls() {
      if (typeof crls !== "string") throw crls;
      return crls;
    },
    hasRevokedClients: lazy(async () => {
      // Of a certificate that is not stored, we cannot rule it out.
      for (const each of revoked.toReversed()) {
        const found = await stored(each);
        if (!found || isUsableByClient(found.version)) return true;
      }
      return false;
    }),
    async revokedClient(serials) {
      const wanted = revoked.filter(
        (each) => each.name !== undefined && (serials?.includes(each.serial) ?? true),
      );
      for (const each of wanted.reverse().slice(0, MOST_CANDIDATES)) {
        const found = await stored(each);
        const client = found && clientOf(found.entry, found.version);
        if (client) return client;
      }
      return undefined;
    },
  };
}

function clientOf({ id, secrets }: CertificateEntry, version: Version): RevokedClient | undefined {
  const { serial, certificate, chain } = version;
  const key = secrets[serial];
  return key && isUsableByClient(version)
    ? { name: id, serial, certificate: certificate + chain.join(""), key }
    : undefined;
}

function isUsableByClient({ request, notAfter }: Version): boolean {
  return request.usages.includes("client") && Date.parse(notAfter) > Date.now();
}
