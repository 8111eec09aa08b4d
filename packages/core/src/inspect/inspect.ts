import type { KeyObject } from "node:crypto";
import { existsSync } from "node:fs";
import { rootCertificates } from "node:tls";
import { CertctlError } from "../api/errors.ts";
import type { InspectedItem, Inspection, InspectOptions } from "../api/inspection.ts";
import { readableAuthorities } from "../ca/authority.ts";
import type { Context } from "../context.ts";
import { probe } from "../deploy/handshake/probe.ts";
import { parseAddress } from "../system/address.ts";
import { readInput } from "../system/input.ts";
import { iso, SECOND } from "../system/time.ts";
import {
  actsAsCa,
  type Certificate,
  certificateFromPem,
  fingerprintOf,
  isSelfSigned,
  parseCertificate,
} from "../x509/certificate.ts";
import { parsing } from "../x509/der.ts";
import { describeKey, publicKeyOf } from "../x509/keys.ts";
import { normalizeName, serverNameFor } from "../x509/names.ts";
import { type Contents, readContents, readKeyFile } from "../x509/reader.ts";
import { formatSubject } from "../x509/subject.ts";
import { checkCertificate, checkChain, checkCrl, checkHost, checkKey, checkRequest } from "./findings.ts";

/** Explains a file, or what a server presents. A file of that name wins over an address. */
export async function inspect(
  context: Context,
  source: string,
  options: InspectOptions,
): Promise<Inspection> {
  const address = existsSync(source) ? undefined : /^(?:https:\/\/)?([^/]+:\d+)\/?$/.exec(source)?.[1];
  const host = address && normalizeName(options.serverName ?? parseAddress(address).host);
  const contents =
    address && host ? await fromServer(address, host) : await fromFile(source, options.password);
  const { certificates, requests, crls } = contents;
  const keys = contents.keys.map((file) => ({
    encrypted: file.encrypted,
    key:
      file.encrypted && options.password === undefined && !contents.pkcs12
        ? undefined
        : file.open(options.password),
  }));
  if (options.key !== undefined) keys.push(keyToCompare(options.key, options.password));
  const alone = certificates.length === 1;
  const ofMany = contents.pkcs12 !== undefined || contents.keys.length > 1;
  // Inspecting needs no store, so one that cannot be read only means fewer known roots.
  const ownRoots = (await readableAuthorities(context).catch(() => [])).map(({ root }) => root);

  // Parsing has not yet looked inside the public keys.
  return parsing("certificate's key", () => ({
    source,
    items: [
      ...certificates.map((each) => describe(each, alone)),
      ...requests.map(
        ({ subject, names, publicKey }): InspectedItem => ({
          type: "request",
          subject: formatSubject(subject),
          names,
          keyType: describeKey(publicKey),
        }),
      ),
      ...crls.map(
        ({ issuer, thisUpdate, nextUpdate, entries }): InspectedItem => ({
          type: "crl",
          issuer: formatSubject(issuer),
          thisUpdate: iso(thisUpdate),
          nextUpdate: nextUpdate === undefined ? undefined : iso(nextUpdate),
          revoked: entries.length,
        }),
      ),
      ...keys.map(
        ({ key, encrypted }): InspectedItem => ({ type: "key", keyType: key && describeKey(key), encrypted }),
      ),
    ],
    findings: [
      ...certificates.flatMap((each) => checkCertificate(each, alone)),
      ...checkChain(certificates, !contents.pkcs12, () => [
        ...ownRoots,
        ...rootCertificates.map(certificateFromPem),
      ]),
      ...(host && certificates[0] ? checkHost(certificates[0], host) : []),
      ...keys.flatMap(({ key }) => (key ? checkKey(key, certificates, ofMany) : [])),
      ...requests.flatMap(checkRequest),
      ...crls.flatMap(checkCrl),
    ],
  }));
}

function keyToCompare(path: string, password: string | undefined): { encrypted: boolean; key: KeyObject } {
  const { encrypted, open } = readKeyFile(readInput(path), path);
  if (!encrypted || password !== undefined) return { encrypted, key: open(password) };
  throw new CertctlError("PASSPHRASE_REQUIRED", `The key in ${path} is encrypted`, {
    hint: "Give its passphrase with --password-file.",
  });
}

async function fromServer(address: string, host: string): Promise<Contents> {
  const sighting = await probe(
    { address: parseAddress(address), serverName: serverNameFor(host), proxyProtocol: false },
    undefined,
    10 * SECOND,
  );
  if ("chain" in sighting)
    return { certificates: sighting.chain.map(parseCertificate), keys: [], requests: [], crls: [] };
  throw new CertctlError("UNREACHABLE", `${address} shows no certificate: ${sighting.failure}`, {
    hint: "Check the address, and that TLS is spoken there from the first byte.",
  });
}

async function fromFile(path: string, password: string | undefined): Promise<Contents> {
  const contents = readContents(readInput(path), path);
  if (contents.pkcs12) {
    const { certificates, keys } = (await import("../x509/pkcs12.ts")).openPkcs12(
      contents.pkcs12,
      path,
      password,
    );
    return {
      ...contents,
      certificates,
      keys: keys.map((key: KeyObject) => ({ encrypted: true, open: () => key })),
    };
  }
  if (
    [contents.certificates, contents.keys, contents.requests, contents.crls].some(({ length }) => length > 0)
  )
    return contents;
  throw new CertctlError("INVALID_FILE", `${path} holds no certificate, request, CRL or private key`, {
    hint: "Give a PEM, DER or PKCS#12 file, or a server as HOST:PORT.",
  });
}

function describe(certificate: Certificate, alone: boolean): InspectedItem {
  const { names, serial } = certificate;
  const isCa = alone ? certificate.isCa : actsAsCa(certificate);
  return {
    type: "certificate",
    subject: formatSubject(certificate.subject),
    issuer: formatSubject(certificate.issuer),
    names,
    usages: isCa ? [] : certificate.usages,
    isCa,
    selfSigned: isSelfSigned(certificate),
    keyType: describeKey(publicKeyOf(certificate)),
    serial,
    notBefore: iso(certificate.notBefore),
    notAfter: iso(certificate.notAfter),
    fingerprint: fingerprintOf(certificate),
  };
}
