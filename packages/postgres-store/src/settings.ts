import { userInfo } from "node:os";
import type { ConnectionOptions } from "node:tls";
import { decodeText, invalidOption, readInput, SECOND } from "@certctl/core/system";
import type pg from "pg";
import { parse } from "pg-connection-string";
import pgpass, { type Place } from "pgpass";
import { choice, type Parameters, readParameters } from "./parameters.ts";

// The URL first, then the PG* variables, as psql reads them. Left to itself `pg` ignores PGSSLROOTCERT and
// its kin, takes a misspelt PGSSLMODE for "no TLS", and knows no user where USER is unset, as in a container.

const SESSION_KINDS = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"] as const;
const TLS_VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;

export interface HostConfig extends pg.ClientConfig {
  enableChannelBinding?: boolean;
  requireChannelBinding?: boolean;
}

export interface Settings {
  /** Without the password or any parameter. */
  location: string;
  user: string;
  /** In the order in which they are tried. */
  hosts: HostConfig[];
  wanted: (typeof SESSION_KINDS)[number];
}

export function readSettings(url: string): Settings {
  const given = parseUrl(url);
  const user = given.user || process.env.USER || currentUser();
  const database = given.dbname || user;
  const [names, ports] = [(given.host ?? "").split(","), (given.port ?? "").split(",")];
  if (ports.length > 1 && ports.length !== names.length) throw badUrl("has other numbers of hosts and ports");
  const places = names.map((name, index) => {
    const port = Number(ports[ports.length > 1 ? index : 0] || 5432);
    if (!Number.isInteger(port) || port < 1 || port > 65535) throw badUrl("or PGPORT has no valid port");
    return { user, host: name || "localhost", port, database };
  });
  const addresses = places.map(
    ({ host, port }) => `${host.includes(":") ? `[${host}]` : encodeURIComponent(host)}:${port}`,
  );
  const binding = choice(given, "channel_binding", ["disable", "prefer", "require"]) ?? "disable";
  return {
    location: `postgres://${user}@${addresses.join(",")}/${database}`,
    user,
    wanted: choice(given, "target_session_attrs", SESSION_KINDS) ?? "any",
    hosts: places.map((place) => ({
      ...place,
      password: async () => given.password || passwordFromFile(place),
      // PostgreSQL has no TLS on a Unix socket.
      ssl: !place.host.startsWith("/") && tlsOptions(given),
      enableChannelBinding: binding !== "disable",
      requireChannelBinding: binding === "require",
      options: given.options,
      application_name: given.application_name,
      fallback_application_name: given.fallback_application_name ?? "certctl",
      connectionTimeoutMillis: (Number(given.connect_timeout) || 5) * SECOND,
    })),
  };
}

function parseUrl(url: string): Parameters {
  // A raw / ? or # in a password ends the host early. Parts of it would be looked up in DNS, and printed.
  if (/^\w+:\/\/[^/?#]*[/?#].*@/s.test(url)) throw badUrl("has an @ after its host");
  const [, start, hosts = "", path = "", query = ""] =
    /^(\w+:\/\/(?:[^/?]*@)?)([^/?]*)([^?]*)\??(.*)$/s.exec(url) ?? [];
  let each: ReturnType<typeof parse>[];
  try {
    // The parser knows only one host.
    each = hosts.split(",").map((host) => parse(`${start}${host}${path}`));
  } catch {
    // Its errors may quote the URL.
    throw badUrl("is malformed");
  }
  // Whatever follows a raw # would be dropped, an sslmode too.
  if (`${hosts}${path}`.includes("#")) throw badUrl("is malformed");
  const list = (part: "host" | "port") =>
    each.some((one) => one[part])
      ? each.map((one) => one[part]?.replace(/^\[(.*)\]$/, "$1") ?? "").join(",")
      : undefined;
  const { user, password, database } = each[0] ?? {};
  return readParameters(query, {
    user,
    password,
    dbname: database ?? undefined,
    host: list("host"),
    port: list("port"),
  });
}

function badUrl(fault: string) {
  return invalidOption(
    `The store's URL ${fault}`,
    "Write postgres://USER@HOST:PORT/DATABASE, with any of @ / ? # in a part percent-encoded. Give the password in PGPASSWORD.",
  );
}

/** libpq's modes (PostgreSQL manual, "SSL Support"), except that none falls back to plain text. */
function tlsOptions(given: Parameters): ConnectionOptions | false {
  const { sslmode, sslrootcert, sslcert, sslkey, sslcrl } = given;
  const minVersion = choice(given, "ssl_min_protocol_version", TLS_VERSIONS);
  const maxVersion = choice(given, "ssl_max_protocol_version", TLS_VERSIONS);
  const needsTls =
    choice(given, "requiressl", ["0", "1"]) === "1" ||
    given.channel_binding === "require" ||
    minVersion ||
    maxVersion;
  const mode =
    sslmode ?? (sslrootcert || sslcert || sslcrl ? "verify-full" : needsTls ? "require" : "disable");
  if (mode === "disable") return false;
  const read = (path: string | undefined) => path && decodeText(readInput(path));
  const files = {
    ca: sslrootcert === "system" ? undefined : read(sslrootcert),
    cert: read(sslcert),
    key: read(sslkey),
    passphrase: given.sslpassword,
    crl: read(sslcrl)?.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g) ?? read(sslcrl),
    minVersion,
    maxVersion,
  };
  if (mode === "verify-full") return { ...files, rejectUnauthorized: true };
  if (!["prefer", "require", "verify-ca"].includes(mode)) {
    throw invalidOption(
      `The store's sslmode ${JSON.stringify(mode)} is not supported`,
      "Use verify-full, verify-ca, require or disable.",
    );
  }
  if (files.ca) return { ...files, rejectUnauthorized: true, checkServerIdentity: () => undefined };
  if (mode !== "verify-ca" && !sslrootcert) return { ...files, rejectUnauthorized: false };
  // Anyone can get a certificate from a public CA, so without the name it would prove nothing.
  throw invalidOption(
    `The store's sslmode ${mode} has no CA of yours to check against`,
    "Name its file in sslrootcert or PGSSLROOTCERT, or use verify-full.",
  );
}

async function passwordFromFile(place: Place): Promise<string> {
  const password = await new Promise<string | undefined>((resolve) => pgpass(place, resolve));
  if (password) return password;
  throw new Error("it asks for a password, and there is none in the URL, PGPASSWORD or the password file");
}

function currentUser(): string {
  try {
    return userInfo().username;
  } catch {
    throw badUrl("names no user, and nor does PGUSER");
  }
}
