import { userInfo } from "node:os";
import { CertctlError } from "@certctl/core/api/errors";
import { invalidOption, messageOf } from "@certctl/core/system/failure";
import { SECOND } from "@certctl/core/system/time";
import pg from "pg";

export type Client = pg.Client;

/** Connections to one database. What the URL leaves out, `pg` takes from the usual PG* variables. */
export class Database {
  /** Without the password or any parameter. */
  readonly location: string;
  readonly #config: pg.ClientConfig;
  readonly #pool: pg.Pool;

  constructor(url: string) {
    const timeout = Number(process.env.PGCONNECT_TIMEOUT) || 5;
    this.#config = {
      connectionString: url,
      user: process.env.PGUSER || process.env.USER || currentUser(),
      fallback_application_name: "certctl",
      connectionTimeoutMillis: timeout * SECOND,
      query_timeout: 30 * SECOND,
      keepAlive: true,
    };
    try {
      const { user, host, port, database } = new pg.Client(this.#config);
      this.location = `postgres://${user}@${host}:${port}/${database}`;
    } catch (cause) {
      // Only a file's name is safe to repeat: the parser's other errors quote the URL.
      const detail =
        cause instanceof Error && "path" in cause
          ? `names ${cause.path}, which cannot be read`
          : "is malformed";
      throw invalidOption(
        `The store's URL ${detail}`,
        "Write postgres://USER@HOST:PORT/DATABASE, and give the password in PGPASSWORD.",
      );
    }
    // An idle connection that breaks is dropped, and the next query reports what is wrong.
    this.#pool = new pg.Pool({ ...this.#config, max: 4, allowExitOnIdle: true }).on("error", () => {});
  }

  query<Row extends object>(
    text: string,
    values?: unknown[],
    on: Client | pg.Pool = this.#pool,
  ): Promise<Row[]> {
    return on.query<Row>(text, values).then(
      ({ rows }) => rows,
      (cause) => Promise.reject(this.#unavailable(cause)),
    );
  }

  /** A session of its own, for what belongs to one: locks, LISTEN, a transaction. */
  async connect(onLost: () => void = () => {}): Promise<Client> {
    const client = new pg.Client(this.#config).on("error", () => void client.end()).on("end", onLost);
    try {
      await client.connect();
      return client;
    } catch (cause) {
      void client.end();
      throw this.#unavailable(cause);
    }
  }

  async close(): Promise<void> {
    if (!this.#pool.ending) await this.#pool.end();
  }

  #unavailable(cause: unknown): CertctlError {
    return new CertctlError(
      "STORE_UNAVAILABLE",
      `Cannot use the store ${this.location}: ${messageOf(cause)}`,
      {
        hint: "Check that PostgreSQL runs, and CERTCTL_STORE and the PG* variables. What is installed keeps being served.",
        cause,
      },
    );
  }
}

function currentUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}
