// What a generated configuration is made of. A seed always gives the same recipe.
import { createHash } from "node:crypto";

export type ServerType = "nginx" | "haproxy";
export type KeyType = "p256" | "rsa2048";

/** A certificate that the server has before certctl comes. */
export interface Existing {
  /** The stem of its file's name. */
  label: string;
  names: string[];
  keyType: KeyType;
  expired: boolean;
  /** By a CA that browsers trust. Otherwise it is self-signed. */
  signed?: boolean;
}

export const KEY_TYPES: KeyType[] = ["p256", "rsa2048"];
export const NAME_SETS = [["a.test"], ["a.test", "www.a.test"], ["a.test", "*.a.test"], ["*.a.test"]];
/** The name of a site that has nothing to do with ours. */
export const STRANGER = "other.test";

export function dice(seed: string) {
  let throws = 0;
  const roll = () => createHash("sha256").update(`${seed} ${throws++}`).digest().readUInt32BE() / 2 ** 32;
  return {
    chance: (share: number) => roll() < share,
    pick: <const T>(choices: readonly T[]) => choices[Math.floor(roll() * choices.length)] as T,
  };
}

export const present = <T>(...items: (T | undefined | false)[]) =>
  items.filter((item): item is T => Boolean(item));

const opposite = (keyType: KeyType): KeyType => (keyType === "p256" ? "rsa2048" : "p256");

export type Recipe = ReturnType<typeof recipeFor>;

export function recipeFor(server: ServerType, seed: number) {
  const { chance, pick } = dice(`${server} ${seed}`);
  const names = pick(NAME_SETS);
  const keyType = pick(KEY_TYPES);
  const neighbour = (label: string, itsNames: string[], itsKeyType = pick(KEY_TYPES)): Existing => ({
    label,
    names: itsNames,
    keyType: itsKeyType,
    expired: chance(0.4),
  });
  const old: Existing = {
    label: "site",
    names: chance(0.25) ? names.slice(0, 1) : names,
    keyType: chance(0.3) ? opposite(keyType) : keyType,
    expired: chance(0.2),
  };
  const coversWww = names.some((name) => name !== "a.test");
  const suitesOf = (type: KeyType) => `ECDHE-${type === "p256" ? "ECDSA" : "RSA"}-AES128-GCM-SHA256`;
  return {
    server,
    seed,
    /** Of the certificate that is deployed. */
    names,
    keyType,
    /** The certificate that it replaces. */
    old,
    /** Has the same names and the other key type, in the same site. */
    twin: old.keyType === keyType && chance(0.25) ? neighbour("twin", names, opposite(keyType)) : undefined,
    /** A site of its own for one of our names. */
    www: coversWww && chance(0.35) ? neighbour("www", ["www.a.test"]) : undefined,
    stranger: chance(0.6) ? { ...neighbour("other", [STRANGER]), expired: false } : undefined,
    /** Holds our port on 127.0.0.2. */
    bound: chance(0.2) ? neighbour("bound", pick([names, names, [STRANGER]])) : undefined,
    /** Our site listens on 127.0.0.3 as well. */
    secondAddress: chance(0.15),
    /** Our site comes after its neighbours, so it is not the default. */
    last: chance(0.5),
    /** The server's own list of names for our site lacks all but the first. */
    firstNameOnly: chance(0.25),
    /** The TLS 1.2 cipher suites, which suit the old key. */
    ciphers: chance(0.35) ? suitesOf(old.keyType) : undefined,
    protocols: pick([["TLSv1.2", "TLSv1.3"], ["TLSv1.2", "TLSv1.3"], ["TLSv1.2"], ["TLSv1.3"]]),
    proxyProtocol: chance(0.15),
    /** An unknown name gets no handshake: `strict-sni`, or `ssl_reject_handshake`. */
    strict: chance(0.2),
    /** certctl is told the path, even where it could find it. */
    givenPath: chance(0.3),
    nginx: { inherited: chance(0.25) },
    haproxy: {
      source: pick(["files", "directory", "list"]),
      file: pick(["site.pem", "site.pem", "a.crt"]),
      key: pick(["inside", "inside", "added extension", "replaced extension"]),
      adminSocket: chance(0.6),
      /** A directory has no file for our site yet, or a crt-list gets its line just before the deploy. */
      newFile: chance(0.25),
    },
  };
}
