import type { KeyObject } from "node:crypto";
import * as der from "./der.ts";
import {
  altNames,
  caExtensions,
  decodeAltNames,
  decodeBasicConstraints,
  decodeExtensions,
  describeOtherNames,
  EXTENSION,
  extensionMembers,
} from "./extensions.ts";
import { publicKeyOf, spkiOf } from "./keys.ts";
import { isSignedBy, openSigned, signOwnBody, unsupportedAlgorithm } from "./signature.ts";
import { decodeSubject, encodeSubject, type Subject } from "./subject.ts";

const EXTENSION_REQUEST = "1.2.840.113549.1.9.14";

/** A certification request (RFC 2986). */
export interface Csr {
  subject: Subject;
  names: string[];
  spki: Buffer;
  publicKey: KeyObject;
  asksToBeCa: boolean;
  hash?: string;
  signatureIsValid: boolean;
  /** The signature's algorithm, if we cannot check it. `signatureIsValid` is then false. */
  unsupportedAlgorithm?: string;
  /** Alternative names of kinds that we never sign, in words. */
  otherNames: string[];
  /** The OIDs of the extensions, and of the extended key usages, that it asks for. */
  extensions: string[];
  purposes: string[];
  /** Whether `subject` has lost the grouping of a multi-valued RDN. */
  hasMultiValuedRdn: boolean;
}

export function createCsr(key: KeyObject, subject: Subject, names: readonly string[]): Buffer {
  return signRequest(key, subject, der.sequence(names.length > 0 && altNames(names, subject.length === 0)));
}

/** For an intermediate that signs certificates and CRLs, and has no CA below it. */
export function createCaCsr(key: KeyObject, subject: Subject): Buffer {
  return signRequest(key, subject, der.sequenceOf(caExtensions(0)));
}

function signRequest(key: KeyObject, subject: Subject, extensions: der.Node): Buffer {
  return signOwnBody(key, () =>
    der.sequence(
      der.integer(0),
      encodeSubject(subject),
      der.decode(spkiOf(key)),
      der.explicit(0, der.sequence(der.oid(EXTENSION_REQUEST), der.set(extensions))),
    ),
  );
}

export function parseCsr(bytes: Uint8Array): Csr {
  return der.parsing("certificate request", () => {
    const signed = openSigned(bytes);
    const [, subject, keyInfo, attributes] = der.membersOf(signed.body);
    const requested = (attributes ? der.membersOf(attributes) : [])
      .map(der.membersOf)
      .find(([id]) => der.oidOf(id) === EXTENSION_REQUEST);
    const extensions = decodeExtensions(requested && der.membersOf(requested[1])[0]);
    const spki = der.encode(der.present(keyInfo));
    const publicKey = publicKeyOf({ spki });
    return {
      subject: decodeSubject(subject),
      names: decodeAltNames(extensions),
      spki,
      publicKey,
      asksToBeCa: decodeBasicConstraints(extensions).isCa,
      hash: signed.hash,
      signatureIsValid: isSignedBy(signed, publicKey),
      unsupportedAlgorithm: unsupportedAlgorithm(signed),
      otherNames: describeOtherNames(extensions),
      extensions: [...extensions.keys()],
      purposes: extensionMembers(extensions, EXTENSION.extendedKeyUsage).map(der.oidOf),
      hasMultiValuedRdn: der.membersOf(subject).some((rdn) => der.membersOf(rdn).length > 1),
    };
  });
}
