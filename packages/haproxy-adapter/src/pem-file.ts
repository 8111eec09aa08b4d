import { createPrivateKey, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import type { Host } from "@certctl/core/adapter";
import type { KeyType } from "@certctl/core/api";
import { decodeText } from "@certctl/core/system";
import type { KeyFileRule } from "./config/model.ts";

const MAX_PEM_BYTES = 4 * 1024 * 1024;

/** HAProxy keeps one certificate of each family for a name, and picks by what the client supports. */
export type KeyFamily = "rsa" | "ec" | "other";

/** What matters of a certificate when HAProxy chooses one. */
export interface Identity {
  /** Its DNS names, or failing those a CN that is a host name, in lower case. */
  names: string[];
  addresses: string[];
  commonName: string | undefined;
  family: KeyFamily;
  /** Self-signed and for no real site: the kind that is made only so that HAProxy can start. */
  isPlaceholder: boolean;
}

export function familyOf(keyType: KeyType): KeyFamily {
  return keyType.startsWith("rsa") ? "rsa" : keyType === "ed25519" ? "other" : "ec";
}

/** Empty when there is no such file. */
export function readPem(host: Host, path: string): string {
  return host.stat(path)?.isFile() ? decodeText(host.read(path, MAX_PEM_BYTES)) : "";
}

/** Undefined when the text holds no certificate. */
export function identify(pem: string): Identity | undefined {
  let certificate: X509Certificate;
  let type: string | undefined;
  try {
    certificate = new X509Certificate(pem);
    type = certificate.publicKey.asymmetricKeyType;
  } catch {
    return undefined;
  }
  const alternatives = certificate.subjectAltName?.toLowerCase().split(", ") ?? [];
  const having = (prefix: string) =>
    alternatives.filter((name) => name.startsWith(prefix)).map((name) => name.slice(prefix.length));
  const commonName = /^CN=(.*)$/m.exec(certificate.subject ?? "")?.[1]?.toLowerCase();
  const dns = having("dns:");
  const isHost = commonName && /^[\w*.-]+$/.test(commonName) && !isIP(commonName);
  const names = dns.length === 0 && isHost ? [commonName] : dns;
  const addresses = having("ip address:");
  const isReal = (name: string) =>
    !/(^|\.)(localhost|invalid|localdomain)$/.test(name) && (dns.length > 0 || name.includes("."));
  return {
    names,
    addresses,
    commonName,
    family: type === "rsa" || type === "ec" ? type : "other",
    isPlaceholder:
      certificate.subject === certificate.issuer &&
      !names.some(isReal) &&
      addresses.every((address) => /^(127\.|[0:]+1$)/.test(address)),
  };
}

/** False when either file cannot be read, as an encrypted key cannot. HAProxy judges those itself. */
export function isWrongKey(host: Host, path: string, keyPath: string): boolean {
  try {
    const key = createPrivateKey({ key: readPem(host, keyPath), passphrase: "" });
    return !new X509Certificate(readPem(host, path)).checkPrivateKey(key);
  } catch {
    return false;
  }
}

/** Where HAProxy looks for the key of a certificate file that holds none. */
export function keyFileFor(path: string, rule: KeyFileRule): string | undefined {
  if (!rule.loaded) return undefined;
  return `${rule.replacesExtension ? path.replace(/\.crt$/, "") : path}.key`;
}

/** The key file that is in use beside this certificate, if any. A key in the file itself wins. */
export function separateKey(host: Host, path: string, rule: KeyFileRule): string | undefined {
  const keyFile = keyFileFor(path, rule);
  return keyFile && host.stat(keyFile) && !readPem(host, path).includes("PRIVATE KEY-----")
    ? keyFile
    : undefined;
}
