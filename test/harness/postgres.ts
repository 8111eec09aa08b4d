import { randomBytes } from "node:crypto";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { defer } from "./cleanup.ts";
import { opensslCertificate } from "./judges.ts";
import { freePort } from "./ports.ts";
import { type Running, runOk, start as startProgram } from "./process.ts";
import { readText, scratch, writeFile } from "./scratch.ts";

export interface PostgresOptions {
  /** Demands it, by SCRAM. Without one, anyone on loopback is let in. */
  password?: string;
  /** Refuses connections without TLS. The certificate is `caFile`, and is for these names. */
  tls?: string[];
}

export type Postgres = Awaited<ReturnType<typeof startPostgres>>;
export type TestDatabase = Awaited<ReturnType<Postgres["database"]>>;

const DEBIAN = "/usr/lib/postgresql";
const USER = "certctl";
const NOBODY = 65534;

/** Debian keeps the server's programs off the PATH. */
function program(name: string): string {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folder = versions.map((each) => join(DEBIAN, each, "bin")).find((bin) => existsSync(`${bin}/initdb`));
  return folder ? join(folder, name) : name;
}

/** A file with a new key for a store. */
export const storeKeyFile = () =>
  writeFile(join(scratch(), "store.key"), `${randomBytes(32).toString("hex")}\n`, 0o600);

/**
 * A PostgreSQL of its own, on loopback only. Starting one takes a second or two; a database in it, far less.
 *
 *     const { env } = await (await startPostgres()).database();
 *     await command({ env }).ok("ca", "init");
 */
export async function startPostgres({ password, tls }: PostgresOptions = {}) {
  const [dir, port] = [scratch(), await freePort()];
  const data = join(dir, "data");
  // PostgreSQL refuses to run as root.
  const owner = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  const asOwner = { ...owner, cwd: dir };
  const give = (path: string) => {
    if (owner) chownSync(path, owner.uid, owner.gid);
    return path;
  };
  const ownFile = (name: string, content: string) => give(writeFile(join(dir, name), content, 0o600));

  give(dir);
  const initdb = ["-D", data, "-U", USER, "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"];
  if (password) initdb.push("--pwfile", ownFile("password", password));
  await runOk(program("initdb"), initdb, asOwner);

  const certificate = tls && (await opensslCertificate(tls));
  const rule = `${tls ? "hostssl" : "host"} all all 127.0.0.1/32 ${password ? "scram-sha-256" : "trust"}\n`;
  const settings = Object.entries({
    listen_addresses: "127.0.0.1",
    port,
    unix_socket_directories: "",
    hba_file: ownFile("hba.conf", rule),
    shared_buffers: "16MB",
    fsync: "off",
    ...(certificate && {
      ssl: "on",
      ssl_cert_file: ownFile("server.pem", readText(certificate.cert)),
      ssl_key_file: ownFile("server.key", readText(certificate.key)),
    }),
  }).flatMap(([name, value]) => ["-c", `${name}=${value}`]);

  let server: Running | undefined;
  /** A fast shutdown, which ends every session. */
  const stop = async () => void (await server?.stop("SIGINT"));
  async function start(): Promise<void> {
    server = startProgram(program("postgres"), ["-D", data, ...settings], asOwner);
    // Runs before the default SIGTERM, which would wait for the clients to leave.
    defer(stop);
    await server.waitForOutput(/ready to accept connections/);
  }

  async function client(name: string, database: string, ...args: string[]): Promise<string> {
    const address = ["-h", "127.0.0.1", "-p", port, "-U", USER, "-d", database, "-w"];
    return (
      await runOk(program(name), [...address, ...args], { env: { PGPASSWORD: password } })
    ).stdout.trim();
  }
  const sql = (database: string, text: string) => client("psql", database, "-XqAt", "-c", text);

  /** A new, empty database, and a key for it. */
  async function database() {
    const name = `store_${randomBytes(4).toString("hex")}`;
    await sql("postgres", `CREATE DATABASE ${name}`);
    const [url, keyFile] = [`postgres://${USER}@127.0.0.1:${port}/${name}`, storeKeyFile()];
    return {
      name,
      /** Without the password or TLS settings. */
      url,
      keyFile,
      /** For `command({ env })`. */
      env: { CERTCTL_STORE: url, CERTCTL_STORE_KEY_FILE: keyFile },
      /** What psql prints: a line for each row, with `|` between the columns. */
      sql: (text: string) => sql(name, text),
      dump: () => client("pg_dump", name),
    };
  }

  await start();
  return {
    port,
    user: USER,
    caFile: certificate?.cert,
    database,
    log: () => server?.seen.output ?? "",
    /** Once started again, it ends with the test that did so. */
    start,
    stop,
  };
}
