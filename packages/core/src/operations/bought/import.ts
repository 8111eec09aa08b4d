import type { KeyObject } from "node:crypto";
import type { CertificateImportOptions } from "../../api/bought.ts";
import type { IssueResult } from "../../api/certificates.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Context } from "../../context.ts";
import { describeCertificate } from "../../health/describe.ts";
import { currentVersion, type Request } from "../../model/certificate.ts";
import { SKEW } from "../../model/policy.ts";
import { checkRecordName, toRecordName } from "../../model/record-name.ts";
import { prepareJob } from "../../planner/job.ts";
import { loadCertificate } from "../../reconcile/certificates.ts";
import { reconcileOne } from "../../reconcile/reconcile.ts";
import { ifDamaged } from "../../store/damage.ts";
import { readInput } from "../../system/input.ts";
import { DAY, describeTime } from "../../system/time.ts";
import {
  type Certificate,
  certificateFromPem,
  identitiesOf,
  labelOf,
  matchesKey,
} from "../../x509/certificate.ts";
import { describeKey, isStrong, nearestKeyType } from "../../x509/keys.ts";
import { covers } from "../../x509/names.ts";
import { openPkcs12 } from "../../x509/pkcs12.ts";
import { readCertificates, readContents, readKey, readKeyFile } from "../../x509/reader.ts";
import { attributeOf } from "../../x509/subject.ts";
import { isScheduled } from "../issue.ts";
import { chainFor } from "./chain.ts";

/** Time for a person to order, validate and pay. */
const NOTICE = 30 * DAY;

/** A key that may be the certificate's, with what is known of where it belongs. */
interface Candidate {
  key: KeyObject;
  keyOwner?: string;
  request?: { id: string; name: string; names: string[] };
}

/** Stores what a vendor sent as a certificate's next version, and deploys it like any other. */
export async function importCertificate(
  context: Context,
  options: CertificateImportOptions,
): Promise<IssueResult> {
  const { certificates, keyRequests } = context.records;
  const { pool, keys } = readFiles(options);
  const { leaf, key, ...origin } = await findPair(context, options, pool, keys);
  const asked = origin.request;
  checkUsable(leaf, key);
  const name =
    options.name === undefined ? await nameFor(context, leaf, origin) : checkRecordName(options.name);
  const existing = (await certificates.get(name))?.data;
  const before = existing && currentVersion(existing);
  const { chain, unknownIssuer } = chainFor(leaf, pool, before?.chain.map(certificateFromPem) ?? []);

  const { names, subject, usages } = leaf;
  const request: Request = {
    names,
    subject,
    usages,
    keyType: nearestKeyType(key),
    issuer: { type: "imported" },
  };
  const job = await prepareJob(
    context,
    { names, name: options.name, force: options.force },
    { known: { name, request } },
  );
  // A server that certctl knows nothing of may be reading its files.
  if (before?.request.usages.includes("server") && !usages.includes("server") && !options.force)
    throw new CertctlError(
      "FORCE_REQUIRED",
      `${name} is for servers, and this certificate is only for clients`,
      {
        hint: "Ask the vendor for one with the serverAuth usage. If you mean it, add --force. To keep both, give another --name.",
      },
    );
  const warn = (message: string, hint: string) => context.emit({ type: "warning", name, message, hint });
  if (unknownIssuer)
    warn(
      `Its chain ends at ${unknownIssuer}, which is not a public root`,
      "Unless your clients trust that, add the missing certificates with --chain.",
    );
  const lacking = asked?.names.filter((each) => !names.includes(each) && !covers(names, each)) ?? [];
  if (lacking.length > 0) warn(`It lacks ${lacking.join(", ")}, which the request named`, "Ask the vendor.");

  if (before && leaf.notAfter < Date.parse(before.notAfter))
    warn(
      `It expires before the one that it replaces, which lasts until ${describeTime(Date.parse(before.notAfter))}`,
      `If it was the wrong file, run: certctl rollback ${name}`,
    );

  job.intent.delivered = {
    certificate: leaf,
    chain,
    key,
    issuerName: labelOf(leaf.issuer),
    dueAt: leaf.notAfter - NOTICE,
    async stored() {
      context.emit({ type: "debug", kind: "imported", name, serial: leaf.serial, message: "Stored it" });
      if (asked) await keyRequests.delete(asked.id);
    },
  };
  const isNew =
    [leaf, ...chain].map(({ pem }) => pem).join() !==
    (before && [before.certificate, ...before.chain].join());
  const { action } = await reconcileOne(context, { ...job, force: isNew }, options);
  const info = await describeCertificate(context, await loadCertificate(context, name));
  return {
    action: action === "issued" ? action : "unchanged",
    scheduled: await isScheduled(context),
    ...info,
  };
}

function readFiles({ cert, key, chain = [], password }: CertificateImportOptions): {
  pool: Certificate[];
  keys: KeyObject[];
} {
  const read = (path: string, isKey: boolean) => {
    const bytes = readInput(path);
    const contents = readContents(bytes, path);
    if (contents.pkcs12) return openPkcs12(bytes, path, password);
    const keys = (isKey ? [readKeyFile(bytes, path)] : contents.keys).map((each) => {
      // The reader's own hint names the flag that the CA's commands have.
      if (each.encrypted && password === undefined)
        throw new CertctlError("PASSPHRASE_REQUIRED", `The key in ${path} is encrypted`, {
          hint: "Give its password with --password-file.",
        });
      return each.open(password);
    });
    return { keys, certificates: isKey ? contents.certificates : readCertificates(bytes, path) };
  };
  const files = [cert, ...[chain].flat()].map((path) => read(path, false));
  return {
    pool: files.flatMap(({ certificates }) => certificates),
    keys: key === undefined ? files.flatMap(({ keys }) => keys) : read(key, true).keys,
  };
}

/** The certificate is the one whose key we have, wherever it stands in the files. Of several, the one that lasts longest. */
async function findPair(
  context: Context,
  options: CertificateImportOptions,
  pool: Certificate[],
  keys: KeyObject[],
): Promise<Candidate & { leaf: Certificate }> {
  const byPreference = pool.toSorted(
    (one, other) => Number(one.isCa) - Number(other.isCa) || other.notAfter - one.notAfter,
  );
  for await (const candidate of keys.length > 0
    ? keys.map((key): Candidate => ({ key }))
    : storedKeys(context)) {
    const leaf = byPreference.find((each) => matchesKey(each, candidate.key));
    if (leaf) return { ...candidate, leaf };
  }
  throw keys.length > 0
    ? new CertctlError(
        "KEY_MISMATCH",
        `No certificate in ${options.cert} is for the key in ${options.key ?? "that file"}`,
        { hint: "Give the key from which the CSR was made. If `certctl request` made it, leave out --key." },
      )
    : new CertctlError("KEY_MISMATCH", `certctl has no key for any certificate in ${options.cert}`, {
        hint: "Give the key with --key, or run this on the home in which `certctl request` made the CSR.",
      });
}

/** Those of open requests, then those of imported certificates, since a vendor may sign an old CSR again. */
async function* storedKeys({ records: { keyRequests, certificates } }: Context): AsyncGenerator<Candidate> {
  for await (const entry of keyRequests.all()) {
    const { name, names } = entry.data;
    yield {
      key: readKey(keyRequests.secret(entry, "key"), "The requested key"),
      request: { id: entry.id, name, names },
    };
  }
  for (const name of await certificates.ids()) {
    const entry = await certificates.get(name).catch(ifDamaged(undefined));
    for (const { serial, request } of entry?.data.versions ?? [])
      if (entry && request.issuer.type === "imported")
        yield {
          key: readKey(certificates.secret(entry, serial), `The stored key of ${name}`),
          keyOwner: name,
        };
  }
}

/** What clients would refuse must not take the place of what works. */
function checkUsable(
  { notBefore, notAfter, names, usages, subject, isCa }: Certificate,
  key: KeyObject,
): void {
  const refuse = (fault: string, hint = "Ask the vendor for another.") =>
    new CertctlError(
      notAfter <= Date.now() ? "EXPIRED" : "INVALID_FILE",
      `The certificate for ${labelOf(subject)} ${fault}`,
      { hint },
    );
  if (notAfter <= Date.now())
    throw refuse(`expired on ${describeTime(notAfter)}`, "Check that it is the newest file.");
  if (notBefore > Date.now() + SKEW)
    throw refuse(`is not valid until ${describeTime(notBefore)}`, "Import it then.");
  if (isCa && names.length === 0) throw refuse("is a CA's", "For that, use `certctl ca import`.");
  if (usages.length === 0) throw refuse("is for neither TLS servers nor clients");
  if (names.length === 0 && !usages.includes("client"))
    throw refuse("has no subject alternative name, which browsers need");
  if (!isStrong(key))
    throw refuse(
      `has a ${describeKey(key)} key, which clients refuse`,
      "Start again with `certctl request`.",
    );
}

/** The names without `www.`, which vendors add and drop as they please. */
function siteOf(names: readonly string[]): string {
  return [...new Set(names.map((name) => name.replace(/^www\./, "")))].sort().join();
}

/**
 * What to call an import that was given no name. Next year's certificate has to reach this year's targets,
 * so it takes the name of the imported certificate for the same site, whatever that was called.
 */
async function nameFor(
  { records: { certificates } }: Context,
  leaf: Certificate,
  origin: { request?: { name: string; names: string[] }; keyOwner?: string },
): Promise<string> {
  const { request, keyOwner } = origin;
  if (request && request.name !== toRecordName(request.names[0] ?? "")) return request.name;
  const commonName = attributeOf(leaf.subject, "CN")?.toLowerCase() ?? "";
  const first = leaf.names.includes(commonName) ? commonName : (identitiesOf(leaf)[0] ?? "");
  const usual = request?.name ?? toRecordName(first);

  const ids = await certificates.ids();
  const sameSite: string[] = [];
  for (const name of ids) {
    const stored = (await certificates.get(name).catch(ifDamaged(undefined)))?.data.request;
    if (stored?.issuer.type !== "imported") continue;
    // One key may serve several sites, so having the key is not enough.
    if (name === keyOwner && identitiesOf(stored).some((each) => identitiesOf(leaf).includes(each)))
      return name;
    if (siteOf(identitiesOf(stored)) === siteOf(identitiesOf(leaf))) sameSite.push(name);
  }
  return (sameSite.length === 1 && !ids.includes(usual) && sameSite[0]) || usual;
}
