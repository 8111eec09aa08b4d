import { join } from "node:path";
import { caName, resolveDirectory } from "../acme/directories.ts";
import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import type { Binding } from "../model/binding.ts";
import type { CertificateRecord, Request } from "../model/certificate.ts";
import { iso } from "../system/time.ts";
import { buildChain, identitiesOf, matchesKey } from "../x509/certificate.ts";
import { parseIdentity } from "../x509/identity.ts";
import { keyToPem, nearestKeyType } from "../x509/keys.ts";
import { readCertificates, readKey } from "../x509/reader.ts";
import { attributeOf } from "../x509/subject.ts";
import type { RenewalSettings } from "./settings.ts";

export interface Lineage {
  directory: string;
  record: CertificateRecord;
  secrets: Record<string, string>;
  binding: Binding;
}

/** One of certbot's certificates as the records that certctl would have made for it. */
export function readLineage(host: Host, root: string, lineage: string, settings: RenewalSettings): Lineage {
  // The tree may be a copy, whose settings still name the original.
  const find = (file: string) => {
    const own = join(root, "live", lineage, `${file}.pem`);
    return host.stat(own) ? own : (settings.top(file) ?? own);
  };
  const [chainPath, keyPath] = [find("fullchain"), find("privkey")];
  const certificates = readCertificates(host.read(chainPath), chainPath);
  const key = readKey(host.read(keyPath), keyPath);
  const leaf = certificates.find((each) => matchesKey(each, key));
  if (!leaf) {
    throw new CertctlError("KEY_MISMATCH", `${keyPath} is not the key of ${chainPath}`, {
      hint: "Issue it anew with `certctl issue --acme`.",
    });
  }
  const directory = resolveDirectory(settings.get("server")?.replace("//acme-v01.api.", "//acme-v02.api."));
  // certbot puts the common name first in RENEWED_DOMAINS, whatever order the CA chose.
  const isFirst = (name: string) => Number(name === attributeOf(leaf.subject, "CN"));
  const names = identitiesOf(leaf).toSorted((one, other) => isFirst(other) - isFirst(one));
  const reuseKey = settings.flag("reuse_key") || undefined;
  const request: Request = {
    ...parseIdentity({ names }),
    // Any other type would be a request for a new key.
    keyType: reuseKey ? nearestKeyType(key) : settings.keyType(),
    issuer: {
      type: "acme",
      directory,
      profile: settings.get("required_profile") ?? settings.get("preferred_profile"),
      preferredChain: settings.get("preferred_chain"),
    },
  };
  const { serial } = leaf;
  const version = {
    serial,
    issuedAt: iso(leaf.notBefore),
    notBefore: iso(leaf.notBefore),
    notAfter: iso(leaf.notAfter),
    issuerName: caName(directory),
    request: { ...request, keyType: nearestKeyType(key) },
    certificate: leaf.pem,
    chain: buildChain(leaf, certificates)
      .slice(1)
      .map(({ pem }) => pem),
  };
  const command = settings.hook("deploy", settings.get("renew_hook") ?? settings.get("deploy_hook"));
  return {
    directory,
    record: {
      request,
      reuseKey,
      current: serial,
      versions: [version],
    },
    secrets: { [serial]: keyToPem(key) },
    // certbot has already run the deploy hook for this version.
    binding: {
      targets: [],
      validation: settings.validation(request.names),
      deployHook: command ? { command, doneFor: serial } : undefined,
    },
  };
}
