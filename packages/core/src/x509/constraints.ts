import { isIP } from "node:net";
import * as der from "./der.ts";
import { EXTENSION, type Extensions, extension, extensionMembers, NAME_TAG } from "./extensions.ts";
import { invalidName, ipFromBytes, ipToBytes, kindOf, type NameKind, normalizeName } from "./names.ts";

/** Name constraints (RFC 5280 §4.2.1.10). An IP subtree's base is CIDR. */
export interface Constraints {
  permitted: Subtree[];
  excluded: Subtree[];
}

interface Subtree {
  kind: NameKind;
  base: string;
}

const EVERYTHING: Subtree[] = [
  { kind: "dns", base: "" },
  { kind: "ip", base: "0.0.0.0/0" },
  { kind: "ip", base: "::/0" },
];

/**
 * Constraints that allow these domains and networks and no other host. X.509 leaves a kind of name
 * free unless it is listed, so a kind that is not permitted is excluded outright.
 */
export function permitOnly(list: readonly string[]): Constraints | undefined {
  if (list.length === 0) return undefined;
  const permitted = list.map(parseSubtree);
  // GnuTLS takes IPv4 and IPv6 for two kinds.
  const family = ({ kind, base }: Subtree) => (base.includes(":") ? "ipv6" : kind);
  const listed = new Set(permitted.map(family));
  return { permitted, excluded: EVERYTHING.filter((each) => !listed.has(family(each))) };
}

function parseSubtree(text: string): Subtree {
  const hint = "Give a domain such as corp.example, or a network such as 10.0.0.0/8.";
  const [, address = text, length] = /^(.*)\/(\d{1,3})$/.exec(text) ?? [];
  if (!isIP(address)) {
    if (kindOf(text) !== "dns" || text.includes("/"))
      throw invalidName(text, "is no domain or network", hint);
    return { kind: "dns", base: normalizeName(text.replace(/^\*?\./, "")) };
  }
  const bytes = ipToBytes(normalizeName(address));
  const prefix = Number(length ?? bytes.length * 8);
  if (prefix > bytes.length * 8) throw invalidName(text, "has too long a prefix", hint);
  return { kind: "ip", base: `${ipFromBytes(masked(bytes, prefix))}/${prefix}` };
}

function masked(bytes: Buffer, prefix: number): Buffer {
  return Buffer.from(
    bytes.map((byte, index) => byte & (0xff00 >> Math.min(Math.max(prefix - index * 8, 0), 8))),
  );
}

function network(cidr: string): [address: Buffer, prefix: number] {
  const [address = "", prefix] = cidr.split("/");
  return [ipToBytes(address), Number(prefix)];
}

export function encodeConstraints({ permitted, excluded }: Constraints): der.Node {
  const subtrees = (tag: number, list: Subtree[]) =>
    list.length > 0 &&
    der.explicit(
      tag,
      ...list.map((each) => der.sequence(der.implicit(NAME_TAG[each.kind], baseBytes(each)))),
    );
  return extension(
    EXTENSION.nameConstraints,
    der.sequence(subtrees(0, permitted), subtrees(1, excluded)),
    true,
  );
}

function baseBytes({ kind, base }: Subtree): Buffer {
  if (kind !== "ip") return Buffer.from(base);
  const [address, prefix] = network(base);
  return Buffer.concat([address, masked(Buffer.alloc(address.length, 0xff), prefix)]);
}

export function decodeConstraints(extensions: Extensions): Constraints | undefined {
  const lists = extensionMembers(extensions, EXTENSION.nameConstraints);
  const subtrees = (tag: number) =>
    lists
      .filter((list) => der.contextTag(list) === tag)
      .flatMap(der.membersOf)
      .flatMap((subtree) => decodeSubtree(der.membersOf(subtree)[0]) ?? []);
  const [permitted, excluded] = [subtrees(0), subtrees(1)];
  // Constraints only on kinds of name that we never issue would be written again as an empty, invalid list.
  return permitted.length + excluded.length > 0 ? { permitted, excluded } : undefined;
}

function decodeSubtree(name: der.Node | undefined): Subtree | undefined {
  const kind = (["dns", "ip", "email", "uri"] as const).find(
    (each) => NAME_TAG[each] === der.contextTag(name),
  );
  if (kind !== "ip") return kind && { kind, base: der.textOf(name).toLowerCase() };
  const bytes = der.bytesOf(name);
  const half = bytes.length / 2;
  const prefix = [...bytes.subarray(half)].reduce((sum, byte) => sum + Math.clz32(~(byte << 24)), 0);
  return { kind, base: `${ipFromBytes(bytes.subarray(0, half))}/${prefix}` };
}

export function allows({ permitted, excluded }: Constraints, name: string): boolean {
  const ofKind = (list: Subtree[]) => list.filter(({ kind }) => kind === kindOf(name));
  // A wildcard is excluded as soon as one name that it stands for is.
  const overlaps = (subtree: Subtree) =>
    within(subtree, name) || subtree.base.replace(/^[^.]+/, "*") === name;
  if (ofKind(excluded).some(overlaps)) return false;
  return ofKind(permitted).length === 0 || ofKind(permitted).some((subtree) => within(subtree, name));
}

function within({ kind, base }: Subtree, name: string): boolean {
  if (kind === "ip") {
    const [address, prefix] = network(base);
    return masked(ipToBytes(name), prefix).equals(masked(address, prefix));
  }
  if (kind === "email" && base.includes("@")) return name.toLowerCase() === base;
  const host = kind === "uri" ? new URL(name).hostname.toLowerCase() : name.slice(name.lastIndexOf("@") + 1);
  if (base === "" || base.startsWith(".")) return host.endsWith(base);
  return host === base || (kind === "dns" && host.endsWith(`.${base}`));
}
