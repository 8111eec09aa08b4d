import fs, { chmodSync, existsSync, readdirSync, renameSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import { beforeAll, expect, test, vi } from "vitest";
import { withFault } from "../harness/disk-faults.ts";
import {
  command,
  defer,
  freePorts,
  LIBRARY,
  OBEY_FILE_MODES,
  type Postgres,
  readText,
  runOk,
  scratch,
  startPostgres,
  writeFile,
} from "../harness/index.ts";
import { openCertctl } from "../harness/library.ts";

let postgres: Postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});

/** A host with a CA, a certificate, and alerts that go to a file. Each `use` is a run of its own. */
async function createHost(db?: { url: string; keyFile: string }) {
  const certctl = command({ env: db && { CERTCTL_STORE: db.url, CERTCTL_STORE_KEY_FILE: db.keyFile } });
  const log = join(scratch(), "alerts");
  const use = async (work) => {
    const library = await openCertctl({ home: certctl.home, store: db?.url, storeKeyFile: db?.keyFile });
    return work(library).finally(() => library.close());
  };
  await use(async (library) => {
    await library.ca.init();
    await library.issue({ names: ["api.test"] });
    await library.alerts.set({ command: `echo "$CERTCTL_EVENT" $CERTCTL_MESSAGE >> ${log}` });
  });
  return {
    certctl,
    use,
    renew: (options = {}) => use((library) => library.renew(options)).catch(() => ({ ok: false })),
    problems: async () => (await use((library) => library.check())).problems,
    alerts: () => (existsSync(log) ? readText(log).trim().split("\n") : []),
  };
}

const FAULTS = {
  "store-unwritable": async (db) => {
    const set = (value) =>
      db.sql(
        `BEGIN READ WRITE; ALTER DATABASE ${db.name} SET default_transaction_read_only = ${value}; COMMIT`,
      );
    await set("on");
    return () => set("off");
  },
  "store-unreadable": async (db) => {
    renameSync(db.keyFile, `${db.keyFile}.away`);
    return () => renameSync(`${db.keyFile}.away`, db.keyFile);
  },
  "record-damaged": async (db) => {
    await db.sql("UPDATE certctl_documents SET revision = 'x' || revision WHERE collection = 'authorities'");
    return () =>
      db.sql("UPDATE certctl_documents SET revision = substr(revision, 2) WHERE collection = 'authorities'");
  },
  "store-empty": async (db) => {
    await db.sql(
      "CREATE SCHEMA away; ALTER TABLE certctl_format SET SCHEMA away; ALTER TABLE certctl_documents SET SCHEMA away",
    );
    // This fails if looking at the empty database has created tables.
    return () =>
      db.sql(
        "ALTER TABLE away.certctl_format SET SCHEMA public; ALTER TABLE away.certctl_documents SET SCHEMA public",
      );
  },
};

test.each(Object.keys(FAULTS))("%s shows in check, alerts once, and recovers", async (code) => {
  const db = await postgres.database();
  const host = await createHost(db);
  const repair = await FAULTS[code](db);
  expect(await host.problems()).toContainEqual(expect.objectContaining({ code }));
  expect((await host.renew({ dryRun: true, names: ["api.test"] })).ok).toBe(false);
  await host.renew();
  await host.renew();
  expect(host.alerts()).toEqual([expect.stringMatching(/^failure/)]);
  await repair();
  expect((await host.renew()).ok).toBe(true);
  expect(host.alerts().slice(1)).toEqual(["recovery All is well again"]);
});

test.each([
  ["", /CERTCTL_STORE is not set/],
  ["postgres://127.0.0.1:1/x?sslMode=require", /unknown parameter/],
])("a pass that cannot begin with CERTCTL_STORE=%s alerts", async (url, message) => {
  const host = await createHost(await postgres.database());
  const certctl = host.certctl.with({ env: { CERTCTL_STORE: url } });
  expect((await certctl.run("renew")).code).not.toBe(0);
  expect(host.alerts()).toEqual([expect.stringMatching(message)]);
  expect(await certctl.run("check")).toMatchObject({ code: 3, stdout: expect.stringMatching(message) });
});

test.each(["store-unwritable", "store-unreadable"])(
  "a daemon that starts with %s shows it in its metrics",
  async (code) => {
    const db = await postgres.database();
    const host = await createHost(db);
    await FAULTS[code](db);
    const [port, challenges] = await freePorts(2);
    await host.certctl
      .start("daemon", "--metrics", port, "--challenges", challenges)
      .waitForOutput(/Started on/);
    const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    expect(metrics).toMatch(new RegExp(`code="${code}".*} 1$`, "m"));
  },
);

test("a read-only home alerts once, and recovers", async () => {
  const host = await createHost();
  const { home } = host.certctl;
  const setMode = (mode) => {
    for (const name of ["", ...readdirSync(home)])
      if (!name.endsWith(".json")) chmodSync(join(home, name), mode);
  };
  const certctl = host.certctl.with({ wrapper: OBEY_FILE_MODES });
  setMode(0o500);
  const codes = [
    (await certctl.run("renew")).code,
    (await certctl.run("renew")).code,
    (await certctl.run("check")).code,
  ];
  setMode(0o700);
  await host.renew();
  expect(codes).toEqual([1, 1, 2]);
  expect(host.alerts()).toEqual([
    expect.stringMatching(/^failure Cannot write.*permission denied/),
    "recovery All is well again",
  ]);
});

test("a daemon that cannot start on a read-only home alerts", async () => {
  const host = await createHost();
  const locks = join(host.certctl.home, "locks");
  chmodSync(locks, 0o500);
  defer(async () => chmodSync(locks, 0o700));
  expect((await host.certctl.with({ wrapper: OBEY_FILE_MODES }).run("daemon")).code).toBe(1);
  expect(host.alerts()).toEqual([expect.stringMatching(/^failure Cannot write.*permission denied/)]);
  chmodSync(locks, 0o700);
  await host.renew();
  expect(host.alerts()).toHaveLength(2);
});

// Faked, because filling a real disk takes a mount, which a test may not make.
test("a full disk is named in one alert, and recovery follows", async () => {
  const host = await createHost();
  const full = vi.spyOn(fs, "statfsSync").mockReturnValue({ ...fs.statfsSync("/"), bfree: 0, bavail: 0 });
  syncBuiltinESMExports();
  const reports: { ok: boolean }[] = [];
  await withFault(host.certctl.home, { code: "ENOSPC", at: 0, lasting: true }, async () => {
    for (const options of [{}, {}, { dryRun: true }]) reports.push(await host.renew(options));
  });
  full.mockRestore();
  syncBuiltinESMExports();
  await host.renew();
  expect(reports.map(({ ok }) => ok)).toEqual([false, false, false]);
  const disk = (await runOk("df", ["--output=target", host.certctl.home])).stdout.trim().split("\n")[1];
  expect(host.alerts()).toEqual([
    expect.stringContaining(`the disk is full (mounted at ${disk})`),
    "recovery All is well again",
  ]);
});

test("removing a certificate that is in trouble is no recovery", async () => {
  const host = await createHost();
  await host.use((library) => library.issue({ names: ["bad.test"], deployHook: "false" })).catch(() => {});
  await host.renew();
  await host.use((library) => library.remove("bad.test"));
  expect((await host.renew()).ok).toBe(true);
  expect(host.alerts()).toEqual([expect.stringMatching(/^failure/)]);
});

test("a restored dump never undoes a revocation, and the next pass puts it back", async () => {
  const db = await postgres.database();
  const host = await createHost(db);
  const dir = scratch();
  const [caFile, crlFile] = [join(dir, "clients.pem"), join(dir, "clients.crl")];
  await host.use(async (library) => {
    for (const name of ["alice", "bob", "carol", "dave"])
      await library.issue({ names: [name], client: true });
    await library.install("api.test", { type: "files", dir, caFile, crlFile });
  });
  const verdict = (name: string) =>
    runOk("openssl", [
      "verify",
      "-crl_check",
      "-CAfile",
      caFile,
      "-CRLfile",
      crlFile,
      host.certctl.live(name).cert,
    ]).then(
      () => "accepted",
      (error) => /certificate revoked/.exec(error.message)?.[0] ?? error.message,
    );
  const dump = writeFile(join(dir, "dump.sql"), await db.dump());
  await host.use((library) => library.revoke({ name: "alice" }));
  await db.sql("DROP TABLE certctl_format, certctl_documents");
  await db.sql(`\\i ${dump}`);

  expect(await host.problems()).toMatchObject([
    { severity: "critical", message: expect.stringContaining("would undo the revocation") },
  ]);
  expect((await host.renew()).ok).toBe(true);
  await host.use((library) => library.revoke({ name: "bob" }));
  expect(await Promise.all(["alice", "bob", "dave"].map(verdict))).toEqual([
    "certificate revoked",
    "certificate revoked",
    "accepted",
  ]);
  expect(await host.problems()).toEqual([]);
});

test("a URL with several hosts follows the writable one", async () => {
  const [db, other] = [await postgres.database(), await startPostgres()];
  const second = await other.database();
  await second.sql(`CREATE DATABASE ${db.name}`);
  const freeze = async (value: string) => {
    await second.sql(`ALTER DATABASE ${db.name} SET default_transaction_read_only = ${value}`);
  };
  await freeze("on");
  const store = `postgres://certctl@127.0.0.1:${other.port},127.0.0.1:${postgres.port}/${db.name}?target_session_attrs=read-write`;
  const library = await openCertctl({ home: join(scratch(), "home"), store, storeKeyFile: db.keyFile });
  defer(() => library.close());
  await library.ca.init();

  // A dump stands in for replication. The old primary comes back read-only.
  const dump = writeFile(join(scratch(), "dump.sql"), `\\c ${db.name}\n${await db.dump()}\n`);
  await freeze("off");
  await second.sql(`\\i ${dump}`);
  await db.sql(`ALTER DATABASE ${db.name} SET default_transaction_read_only = on`);
  await db.sql(
    `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '${db.name}' AND pid <> pg_backend_pid()`,
  );
  await library.issue({ names: ["api.test"] });
  expect((await library.list()).certificates).toHaveLength(1);
  expect(await db.sql("SELECT count(*) FROM certctl_documents WHERE collection = 'certificates'")).toBe("0");
});

test("a closed public schema gives a GRANT that works", async () => {
  const db = await postgres.database();
  await db.sql("CREATE ROLE guest LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC");
  const store = db.url.replace("certctl@", "guest@");
  const library = await openCertctl({ home: join(scratch(), "home"), store, storeKeyFile: db.keyFile });
  defer(() => library.close());
  const { hint } = await library.ca.init().catch((error) => error);
  await db.sql(hint.slice(hint.indexOf("GRANT")));
  expect((await library.ca.init()).name).toBe("default");
});

test.each(["", "await certctl.close();"])("a script that ends with %j exits", async (end) => {
  const { env } = await postgres.database();
  const script = `const certctl = await (await import(${JSON.stringify(LIBRARY)})).openCertctl();
    await certctl.ca.init(); await certctl.issue({ names: ["api.test"] }); ${end} console.log("done");`;
  const { stdout } = await runOk(process.execPath, ["--input-type=module", "-e", script], {
    env: { ...env, CERTCTL_HOME: join(scratch(), "home") },
  });
  expect(stdout).toBe("done\n");
});
