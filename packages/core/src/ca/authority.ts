import type { KeyObject } from "node:crypto";
import type { CaCertificateInfo, CaInfo, RootKeyAccess } from "../api/authorities.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { AuthorityRecord, Revocation, SignerRecord } from "../model/authority.ts";
import { SKEW } from "../model/policy.ts";
import type { Signer } from "../seams/signer.ts";
import type { Entry } from "../store/collection.ts";
import { about } from "../system/failure.ts";
import { iso } from "../system/time.ts";
import { type Certificate, certificateFromPem, fingerprintOf, matchesKey } from "../x509/certificate.ts";
import type { Crl } from "../x509/crl.ts";
import { encryptKey } from "../x509/key-encryption.ts";
import { publicKeyOf } from "../x509/keys.ts";
import { permittedBy } from "../x509/permit.ts";
import { readContents, readKey } from "../x509/reader.ts";
import { keySigner } from "../x509/signer.ts";
import { formatSubject } from "../x509/subject.ts";
import { commandSigner } from "./command-signer.ts";
import { unlockRootKey } from "./root-key.ts";

export const DEFAULT_CA = "default";

/** A certificate with its issuers, up to and including the root. */
export type Path = [Certificate, ...Certificate[]];

/** The id under which records refer to a CA certificate: its key identifier, in hex. */
export function idOf(certificate: Pick<Certificate, "keyId">): string {
  return certificate.keyId.toString("hex");
}

/** Each issuer has a CRL of its own, in DER, named by its key id. */
export function crlFileOf(issuer: Pick<Certificate, "keyId">): string {
  return `${idOf(issuer)}.crl`;
}

export function crlUrlOf(base: string | undefined, issuer: Pick<Certificate, "keyId">): string | undefined {
  return base && `${base}/${crlFileOf(issuer)}`;
}

/** The stored CRL of this issuer, if someone else signed it. Such a "foreign" CRL is stored with number 0. */
export function foreignCrl(record: AuthorityRecord, issuer: string): Crl[] {
  const stored = record.crls[issuer];
  return stored?.number === 0 ? readContents(stored.pem, "The stored CRL").crls : [];
}

/** When our CRL takes the place of someone else's, what that one revoked stays revoked. */
export function foreignRevocations(record: AuthorityRecord, issuer: string): Revocation[] {
  return foreignCrl(record, issuer)
    .flatMap(({ entries }) => entries)
    .map((entry) => ({ ...entry, issuer, revokedAt: iso(entry.revokedAt) }));
}

/** One revision of a private CA's record, parsed. */
export class Authority {
  readonly name: string;
  readonly entry: Entry<AuthorityRecord>;
  readonly root: Certificate;
  /** The intermediates' paths, newest first. */
  readonly intermediates: Path[];
  readonly #context: Context;
  #revocations: Map<string, Pick<Revocation, "revokedAt" | "reason">> | undefined;
  readonly #signers = new Map<string, Signer>();

  constructor(context: Context, entry: Entry<AuthorityRecord>) {
    this.#context = context;
    this.name = entry.id;
    this.entry = entry;
    try {
      this.root = certificateFromPem(entry.data.root);
      this.intermediates = entry.data.intermediates.map(({ certificate, chain }) => [
        certificateFromPem(certificate),
        ...chain.map(certificateFromPem),
        this.root,
      ]);
    } catch {
      throw context.records.authorities.damaged(entry.id, "a certificate in it cannot be read");
    }
  }

  /** The path of the certificate that signs leaves: the newest, unless a clock that was ahead made it. */
  get issuing(): Path {
    const begun = this.intermediates.find(
      ([first]) => first.notBefore <= Date.now() + SKEW && !this.revocationOf(first),
    );
    return begun ?? this.intermediates[0] ?? [this.root];
  }

  /** Set for an intermediate that we have revoked, or that is on the CRL of the CA above it. */
  revocationOf(intermediate: Certificate): Pick<Revocation, "revokedAt" | "reason"> | undefined {
    if (!this.#revocations) {
      const { revoked, crls } = this.entry.data;
      const ours = revoked.filter(({ issuer }) => issuer === idOf(this.root));
      const theirs = Object.keys(crls).flatMap((issuer) => foreignRevocations(this.entry.data, issuer));
      this.#revocations = new Map(
        [...ours, ...theirs].map((each) => [`${each.issuer} ${each.serial}`, each]),
      );
    }
    const above = this.intermediates.find(([first]) => first === intermediate)?.[1];
    return above && this.#revocations.get(`${idOf(above)} ${intermediate.serial}`);
  }

  /** Where the CRL of one of its certificates is published, if anywhere. */
  crlUrlOf(issuer: Certificate): string | undefined {
    return crlUrlOf(this.entry.data.crlUrl, issuer);
  }

  isExternal(certificate: Certificate): boolean {
    return this.entry.data.external?.includes(idOf(certificate)) === true;
  }

  /** False under someone else's root, whose CRL we are given and never sign. */
  get ownsRoot(): boolean {
    return Boolean(this.entry.data.crls[idOf(this.root)]?.number);
  }

  get rootKeyState(): CaInfo["rootKey"] {
    if (this.isExternal(this.root)) return "signer";
    const stored = this.entry.secrets[idOf(this.root)];
    return stored === undefined ? "offline" : stored.includes("ENCRYPTED") ? "encrypted" : "stored";
  }

  /** Every CA certificate that may be in the chain of an unexpired leaf, the root first. */
  get certificates(): Certificate[] {
    const current = this.intermediates
      .filter(([first]) => first.notAfter > Date.now() && !this.revocationOf(first))
      .flat();
    return [...new Map([this.root, ...current].map((each) => [each.pem, each])).values()];
  }

  /** Whether this certificate's key is stored unencrypted or behind a signer, so that the CA can sign with it unattended. */
  hasKey(certificate: Certificate): boolean {
    return (
      this.isExternal(certificate) || this.entry.secrets[idOf(certificate)]?.includes("ENCRYPTED") === false
    );
  }

  /**
   * The signer for one of this CA's certificates. This is the one place that knows where a CA's keys are
   * kept. `access` opens a root key that is encrypted or offline; such a signer is never cached.
   */
  signerFor(certificate: Certificate, access?: RootKeyAccess): Signer {
    const id = idOf(certificate);
    if (this.isExternal(certificate))
      return commandSigner(publicKeyOf(certificate), `the CA ${this.name}`, () => this.#commandFor(id));
    if (access && certificate === this.root && !this.hasKey(certificate))
      return keySigner(unlockRootKey(this, this.entry.secrets[id], access));
    const signer = this.#signers.get(id) ?? keySigner(this.#storedKey(certificate));
    this.#signers.set(id, signer);
    return signer;
  }

  /** A stored key as encrypted PEM, for moving it out of the store. */
  encryptedKey(certificate: Certificate, passphrase: string): string {
    return encryptKey(this.#storedKey(certificate), passphrase);
  }

  async #commandFor(id: string): Promise<SignerRecord> {
    const signer = await this.#context.records.signers.get(id);
    if (signer) return signer.data;
    throw new CertctlError("CA_ROOT_KEY_REQUIRED", `This host has no signer for the CA ${this.name}`, {
      hint: "Run its `certctl ca import --cert FILE --signer CMD` here too.",
    });
  }

  #storedKey(certificate: Certificate): KeyObject {
    const id = idOf(certificate);
    const { authorities } = this.#context.records;
    let key: KeyObject;
    const pem = authorities.secret(this.entry, id);
    try {
      key = readKey(pem, this.name);
    } catch {
      throw authorities.damaged(this.name, "a private key in it cannot be read");
    }
    if (!matchesKey(certificate, key))
      throw authorities.damaged(this.name, "a key does not match its certificate");
    return key;
  }

  describe(): CaInfo {
    return {
      name: this.name,
      root: describeCertificate(this.root),
      rootKey: this.rootKeyState,
      crlUrl: this.entry.data.crlUrl,
      intermediates: this.intermediates.map(([certificate]) => ({
        ...describeCertificate(certificate),
        revokedAt: this.revocationOf(certificate)?.revokedAt,
      })),
      permit: [
        ...new Set(this.issuing.flatMap((each) => permittedBy(each.constraints).map(({ base }) => base))),
      ],
    };
  }
}

function describeCertificate(certificate: Certificate): CaCertificateInfo {
  const { subject, serial, notAfter } = certificate;
  return {
    subject: formatSubject(subject),
    serial,
    notAfter: iso(notAfter),
    fingerprint: fingerprintOf(certificate),
  };
}

/** A cache of parsed CAs by name, for each open certctl. An entry is used until its record changes. */
const PARSED = new WeakMap<Context["records"], Map<string, Authority>>();

/** Loads the named CA, or else the default or only one. A missing CA is an error, and is never created here. */
export async function loadAuthority(context: Context, name?: string): Promise<Authority> {
  const { authorities } = context.records;
  const parsed = PARSED.get(context.records) ?? new Map<string, Authority>();
  PARSED.set(context.records, parsed);
  const cached = parsed.get(name ?? DEFAULT_CA);
  const entry = await authorities.get(name ?? DEFAULT_CA, cached?.entry);
  if (entry) {
    if (entry === cached?.entry) return cached;
    const authority = new Authority(context, entry);
    parsed.set(entry.id, authority);
    return authority;
  }
  const names = await authorities.ids();
  if (name === undefined && names.length === 1) return loadAuthority(context, names[0]);
  const where = context.store.location;
  if (name === undefined && names.length > 1) {
    throw new CertctlError("CA_NOT_FOUND", `There are several CAs in ${where}, and none is the default`, {
      hint: `Choose one with --ca: ${names.join(", ")}.`,
    });
  }
  await checkNotLost(context, name ?? DEFAULT_CA);
  if (await context.records.caRequests.get(name ?? DEFAULT_CA)) {
    throw new CertctlError("CA_NOT_FOUND", `The CA ${name ?? DEFAULT_CA} still waits for its certificate`, {
      hint: `Have its request signed, then run: certctl ca import --name ${name ?? DEFAULT_CA} --cert FILE --chain FILE`,
    });
  }
  const message = `There is no CA ${name ? `named ${name}` : "yet"} in ${where}`;
  const hint =
    names.length > 0
      ? `The CAs there are: ${names.join(", ")}.`
      : "Make one with `certctl ca init`, or issue with --self-signed or --acme.";
  throw about(name, new CertctlError("CA_NOT_FOUND", message, { hint }));
}

/** The named CA, or all. */
export async function loadAuthorities(context: Context, only?: string): Promise<Authority[]> {
  const names = only === undefined ? await context.records.authorities.ids() : [only];
  return Promise.all(names.map((name) => loadAuthority(context, name)));
}

/** Skips a CA that cannot be read, which the health check reports. */
export async function readableAuthorities(context: Context): Promise<Authority[]> {
  const names = await context.records.authorities.ids();
  return (await Promise.all(names.map((name) => loadAuthority(context, name).catch(() => [])))).flat();
}

/** The id of the ledger record that holds an imported index.txt. Other records are `<ca>=<serial>`. */
export function importedPage(name: string): string {
  return `${name}=imported`;
}

/** Call this for a CA that has no record. It throws if the ledger shows that the CA existed and was lost. */
export async function checkNotLost(context: Context, name: string): Promise<void> {
  if (
    !(await context.records.ledger.ids()).some((id) => id.startsWith(`${name}=`) && id !== importedPage(name))
  )
    return;
  throw new CertctlError(
    "STORE_DAMAGED",
    `The CA ${name} existed, but ${context.store.describe("authorities", name)} is gone`,
    { hint: "Restore it from a backup. A new CA, which no client would trust yet, needs another --name." },
  );
}

/** Every change to a CA or its revocations is made under this lock, on a fresh copy. */
export function changeAuthority<T>(
  context: Context,
  name: string,
  change: (ca: Authority) => Promise<T>,
): Promise<T> {
  return context.store.withLock(`ca=${name}`, async () => change(await loadAuthority(context, name)));
}
