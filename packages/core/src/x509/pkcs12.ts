import { createPrivateKey, hash, type KeyObject } from "node:crypto";
import { CertctlError } from "../api/errors.ts";
import { loadingKey } from "./algorithms.ts";
import { type Certificate, parseCertificate } from "./certificate.ts";
import * as der from "./der.ts";
import { invalidFile } from "./invalid-file.ts";
import { wellFormed } from "./keys.ts";
import { decrypt, encrypt, macData, macMatches } from "./pkcs12-crypto.ts";

// The structure of a PKCS#12 file (RFC 7292 §4).

const OID = {
  data: "1.2.840.113549.1.7.1",
  encryptedData: "1.2.840.113549.1.7.6",
  keyBag: "1.2.840.113549.1.12.10.1.1",
  shroudedKeyBag: "1.2.840.113549.1.12.10.1.2",
  certBag: "1.2.840.113549.1.12.10.1.3",
  x509: "1.2.840.113549.1.9.22.1",
  friendlyName: "1.2.840.113549.1.9.20",
  localKeyId: "1.2.840.113549.1.9.21",
  /** Java shows a certificate without a key only if it carries this. */
  javaTrustedUsage: "2.16.840.1.113894.746875.1.1",
  anyUsage: "2.5.29.37.0",
};
/** Limited because each part may cost a key derivation. Real files have two or three. */
const MAX_ENCRYPTED_PARTS = 16;

export interface Archive {
  /** With a key: its certificate, then the chain. Without: a trust store. */
  certificates: readonly Certificate[];
  key?: KeyObject;
  alias: string;
}

export function createPkcs12(
  { certificates, key, alias }: Archive,
  password: string,
  legacy: boolean,
): Buffer {
  const attribute = (id: string, value: der.Node) => der.sequence(der.oid(id), der.set(value));
  // DER sorts the members of a SET.
  const attributes = (...list: der.Node[]) =>
    der.set(...list.sort((a, b) => der.encode(a).compare(der.encode(b))));
  const keyId = hash("sha1", certificates[0]?.der ?? "", "buffer");
  const labels = attributes(
    attribute(OID.friendlyName, der.text(der.Tag.bmp, alias)),
    key
      ? attribute(OID.localKeyId, der.octets(keyId))
      : attribute(OID.javaTrustedUsage, der.oid(OID.anyUsage)),
  );
  const typed = (id: string, value: der.Node, extra?: der.Node | false) =>
    der.sequence(der.oid(id), der.explicit(0, value), extra);
  const plain = (content: Buffer) => typed(OID.data, der.octets(content));

  const bags = certificates.map((each, index) =>
    typed(OID.certBag, typed(OID.x509, der.octets(each.der)), index === 0 && labels),
  );
  const sealed = encrypt(der.encode(der.sequenceOf(bags)), password, legacy);
  const sealedBags = der.sequence(der.oid(OID.data), sealed.algorithm, der.implicit(0, sealed.data));
  const parts = [typed(OID.encryptedData, der.sequence(der.integer(0), sealedBags))];
  if (key) {
    const { algorithm, data } = encrypt(key.export({ type: "pkcs8", format: "der" }), password, legacy);
    const keyBag = typed(OID.shroudedKeyBag, der.sequence(algorithm, der.octets(data)), labels);
    parts.push(plain(der.encode(der.sequence(keyBag))));
  }
  const content = der.encode(der.sequenceOf(parts));
  return der.encode(der.sequence(der.integer(3), plain(content), macData(content, password, legacy)));
}

export function openPkcs12(
  bytes: Buffer,
  source: string,
  given?: string,
): { certificates: Certificate[]; keys: KeyObject[] } {
  const password = given ?? "";
  let budget = MAX_ENCRYPTED_PARTS;
  const open = (algorithm: der.Node | undefined, data: der.Node | undefined) => {
    if (budget-- === 0) {
      throw invalidFile(`${source} has over ${MAX_ENCRYPTED_PARTS} encrypted parts`, "Split it.");
    }
    return decrypt(algorithm, octetsOf(data), password);
  };
  return der.parsing("PKCS#12 file", () => {
    const [, authSafe, mac] = der.membersOf(der.decode(bytes));
    const content = octetsOf(untype(authSafe)[1]);
    if (mac && !macMatches(mac, content, password)) {
      throw given === undefined
        ? new CertctlError("PASSPHRASE_REQUIRED", `${source} has a password`, {
            hint: "Give it with --password-file.",
          })
        : new CertctlError("PASSPHRASE_WRONG", `The password does not open ${source}`, {
            hint: "Check it. If it is right, the file is damaged.",
          });
    }
    const bags = der
      .membersOf(der.decode(content))
      .map(untype)
      .flatMap(([type, value]) => {
        const [, algorithm, data] = type === OID.data ? [] : der.membersOf(der.membersOf(value)[1]);
        return der
          .membersOf(der.decode(type === OID.data ? octetsOf(value) : open(algorithm, data)))
          .map(untype);
      });
    const keys = bags.flatMap(([type, value]) => {
      if (type !== OID.keyBag && type !== OID.shroudedKeyBag) return [];
      const [algorithm, data] = der.membersOf(value);
      const key = type === OID.keyBag ? der.encode(value) : open(algorithm, data);
      return wellFormed(loadingKey(key, () => createPrivateKey({ key, format: "der", type: "pkcs8" })));
    });
    const certificates = bags
      .filter(([type]) => type === OID.certBag)
      .map(([, value]) => parseCertificate(octetsOf(untype(value)[1])));
    return { certificates, keys };
  });
}

/** A ContentInfo or a bag: a type, and a value under `[0]`. */
function untype(node: der.Node | undefined): [string, der.Node] {
  const [id, wrapper] = der.membersOf(node);
  return [der.oidOf(id), der.present(der.membersOf(wrapper)[0])];
}

/** NSS and Windows write BER, where a string may come in pieces. */
function octetsOf(node: der.Node | undefined): Buffer {
  return node?.constructed ? Buffer.concat(der.membersOf(node).map(octetsOf)) : der.bytesOf(node);
}
