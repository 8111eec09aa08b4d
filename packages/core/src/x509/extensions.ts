import * as der from "./der.ts";
import { ipFromBytes, ipToBytes, kindOf, type NameKind } from "./names.ts";
import { decodeSubject, formatSubject } from "./subject.ts";

export type Usage = "server" | "client";
export type Extensions = Map<string, Buffer>;

export const EXTENSION = {
  subjectKeyId: "2.5.29.14",
  keyUsage: "2.5.29.15",
  altNames: "2.5.29.17",
  basicConstraints: "2.5.29.19",
  crlNumber: "2.5.29.20",
  reasonCode: "2.5.29.21",
  nameConstraints: "2.5.29.30",
  crlDistributionPoints: "2.5.29.31",
  authorityKeyId: "2.5.29.35",
  extendedKeyUsage: "2.5.29.37",
} as const;

export const USAGE_OID: Record<Usage, string> = { server: "1.3.6.1.5.5.7.3.1", client: "1.3.6.1.5.5.7.3.2" };

/** The choices of GeneralName (RFC 5280 §4.2.1.6). */
export const NAME_TAG: Record<NameKind, number> = { email: 1, dns: 2, uri: 6, ip: 7 };

/** Microsoft's user principal name. */
const UPN = "1.3.6.1.4.1.311.20.2.3";

export function extension(id: string, value: der.Node, critical = false): der.Node {
  return der.sequence(der.oid(id), critical && der.yes(), der.octets(der.encode(value)));
}

export function keyUsage(flags: number, unusedBits: number): der.Node {
  return extension(EXTENSION.keyUsage, der.bits(Buffer.of(flags), unusedBits), true);
}

/** What makes a certificate a CA's: the basic constraints, keyCertSign and cRLSign. */
export function caExtensions(pathLength?: number): der.Node[] {
  const basic = der.sequence(der.yes(), pathLength !== undefined && der.integer(pathLength));
  return [extension(EXTENSION.basicConstraints, basic, true), keyUsage(0b0000_0110, 1)];
}

export function authorityKeyId(keyId: Buffer): der.Node {
  return extension(EXTENSION.authorityKeyId, der.sequence(der.implicit(0, keyId)));
}

/** RFC 5280 §4.2.1.13. */
export function crlDistributionPoint(url: string): der.Node {
  const fullName = der.explicit(0, der.implicit(NAME_TAG.uri, Buffer.from(url)));
  return extension(EXTENSION.crlDistributionPoints, der.sequence(der.sequence(der.explicit(0, fullName))));
}

export function altNames(names: readonly string[], critical: boolean): der.Node {
  const generalNames = names.map((name) => {
    const kind = kindOf(name);
    return der.implicit(NAME_TAG[kind], kind === "ip" ? ipToBytes(name) : Buffer.from(name));
  });
  return extension(EXTENSION.altNames, der.sequenceOf(generalNames), critical);
}

export function decodeExtensions(list: der.Node | undefined): Extensions {
  const extensions: Extensions = new Map();
  for (const entry of list ? der.membersOf(list) : []) {
    const members = der.membersOf(entry);
    const id = der.oidOf(members[0]);
    if (extensions.has(id)) throw new Error(`Extension ${id} appears twice`);
    extensions.set(id, der.bytesOf(members.at(-1), der.Tag.octets));
  }
  return extensions;
}

export function extensionValue(extensions: Extensions, id: string): der.Node | undefined {
  const value = extensions.get(id);
  return value && der.decode(value);
}

/** The members of an extension that is a SEQUENCE; none when it is absent. */
export function extensionMembers(extensions: Extensions, id: string): der.Node[] {
  const value = extensionValue(extensions, id);
  return value ? der.membersOf(value) : [];
}

export function decodeAltNames(extensions: Extensions): string[] {
  return extensionMembers(extensions, EXTENSION.altNames).flatMap((name) => {
    const tag = der.contextTag(name);
    if (tag === NAME_TAG.ip) return ipFromBytes(der.bytesOf(name));
    if (tag === NAME_TAG.dns) return der.textOf(name).toLowerCase();
    return tag === NAME_TAG.email || tag === NAME_TAG.uri ? der.textOf(name) : [];
  });
}

/** The alternative names that `decodeAltNames` passes over, in words. */
export function describeOtherNames(extensions: Extensions): string[] {
  return extensionMembers(extensions, EXTENSION.altNames).flatMap((name) => {
    const tag = der.contextTag(name);
    if (Object.values(NAME_TAG).some((known) => known === tag)) return [];
    if (tag === 4) return `the directory name ${formatSubject(decodeSubject(der.membersOf(name)[0]))}`;
    if (tag !== 0) return tag === 8 ? "a registered ID" : "an X.400 or EDI name";
    const [id, wrapper] = der.membersOf(name);
    const oid = der.oidOf(id);
    return oid === UPN ? `the UPN ${der.textOf(der.membersOf(wrapper)[0])}` : `the otherName ${oid}`;
  });
}

export function decodeBasicConstraints(extensions: Extensions): { isCa: boolean; pathLength?: number } {
  const members = extensionMembers(extensions, EXTENSION.basicConstraints);
  const [flag] = members;
  const length = members.find((member) => der.is(member, der.Tag.integer));
  return {
    isCa: der.is(flag, der.Tag.boolean) && der.bytesOf(flag)[0] !== 0,
    pathLength: length && Number(der.integerOf(length)),
  };
}

export function decodeAuthorityKeyId(extensions: Extensions): Buffer | undefined {
  const keyId = extensionMembers(extensions, EXTENSION.authorityKeyId).find(
    (member) => der.contextTag(member) === 0,
  );
  return keyId && der.bytesOf(keyId);
}
