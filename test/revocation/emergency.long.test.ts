// What stands between a revocation and the server, and whom else it could lock out.
import { appendFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  childrenOf,
  command,
  defer,
  isAlive,
  readText,
  runOk,
  scratch,
  stopMaster,
  waitFor,
  writeFile,
} from "../harness/index.ts";
import { prepareCa } from "../harness/library.ts";
import { createGate, enrol, type GateOptions, SITE } from "../harness/scenes/gate.ts";

async function scene(options: Partial<GateOptions> = {}) {
  const certctl = command();
  const [gate] = await Promise.all([createGate({ server: "nginx", ...options }), prepareCa(certctl, SITE)]);
  const alice = gate.client(await enrol(certctl, "alice"));
  const problems = async () => (await certctl.run("check", "--json")).json.problems;
  async function start(files?: string[], ...flags: string[]) {
    await certctl.ok(...gate.install(files), ...flags);
    await gate.server.start();
    await certctl.run("renew");
    expect(await alice.visit()).toBe(true);
  }
  return { certctl, gate, alice, problems, start };
}

/** Another organisation's CA, made by OpenSSL, with a client and a CRL. */
async function partner(crlOptions = "") {
  const cwd = scratch();
  writeFile(
    join(cwd, "ca.cnf"),
    "[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=30\n",
  );
  const key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
  const script = `touch index
    openssl req -x509 ${key} -subj /CN=Partner -keyout ca.key -out ca.pem
    openssl req ${key} -subj /CN=pat -keyout pat.key | openssl x509 -req -CA ca.pem -CAkey ca.key -out pat.pem
    openssl ca -config ca.cnf -gencrl -cert ca.pem -keyfile ca.key -out crl.pem ${crlOptions}`;
  await runOk("sh", ["-ec", script], { cwd });
  const [root, crl] = [readText(join(cwd, "ca.pem")), readText(join(cwd, "crl.pem"))];
  return { root, crl, identity: { cert: join(cwd, "pat.pem"), key: join(cwd, "pat.key") } };
}

test.each(["nginx", "haproxy"] as const)("%s: the output says which proof it has", async (server) => {
  const { certctl, gate, alice, start } = await scene({ server });
  await start();
  const dir = scratch();
  const request =
    "openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=carol -keyout key -out csr";
  await runOk("sh", ["-c", request], { cwd: dir });
  const cert = writeFile(join(dir, "cert"), (await certctl.ok("sign", join(dir, "csr"), "--client")).stdout);
  const carol = gate.client({ cert, key: join(dir, "key") });
  expect(await carol.visit()).toBe(true);

  expect((await certctl.ok("revoke", "alice")).output).toMatch(
    /refuses alice on .*new connection and with the session/,
  );
  expect((await certctl.json("revoke", "carol")).proofs).toMatchObject([
    { type: server, proof: "configuration" },
  ]);
  expect([await alice.ways(), await carol.ways()]).toEqual([[], []]);
});

test("a server out of sight is tried at its --verify address, and a reload that does nothing is found", async () => {
  const { certctl, gate, alice, problems } = await scene({ site: "ssl_session_cache shared:TLS:1m;" });
  const script = writeFile(join(scratch(), "reload"), "true\n");
  const files = ["--dir", join(gate.server.dir, "tls"), "--ca-file", gate.caFile, "--crl-file", gate.crlFile];
  await certctl.ok("install", SITE, "files", ...files);
  await gate.server.start();
  await certctl.ok(
    "install",
    SITE,
    "files",
    ...files,
    "--verify",
    `127.0.0.1:${gate.port}`,
    "--reload-cmd",
    `sh ${script}`,
  );
  expect(await alice.visit()).toBe(true);

  expect(await certctl.run("revoke", "alice")).toMatchObject({
    code: 1,
    output: expect.stringMatching(/alice still gets in/),
  });
  expect(await problems()).toContainEqual(expect.objectContaining({ severity: "critical" }));
  writeFile(script, `kill -HUP ${gate.server.pid()}\n`);
  expect((await certctl.json("revoke", "alice")).proofs).toMatchObject([{ proof: "connection" }]);
  expect([await alice.ways(), await problems()]).toEqual([[], []]);
});

test.each(["finished", "abandoned"])(
  "a second nginx master counts, until its upgrade is %s",
  async (ending) => {
    const { certctl, gate, alice, problems, start } = await scene();
    await start();
    // An upgrade runs the program by the path that it was started with.
    await gate.server.stop();
    await runOk("sh", ["-c", '"$(command -v nginx)" -c "$0"', gate.server.config]);
    const old = await waitFor("a master", () => gate.server.workers().length > 0 && gate.server.pid());
    defer(() => isAlive(old) && stopMaster(old));
    process.kill(old, "SIGUSR2");
    const upgraded = await waitFor(
      "a second master",
      () => gate.server.pid() !== old && gate.server.workers().length > 0 && gate.server.pid(),
    );

    const { code, output } = await certctl.run("revoke", "alice");
    expect({ code, output }).toMatchObject({ code: 1, output: expect.stringContaining(`kill -QUIT ${old}`) });
    expect((await certctl.run("renew", "--force", SITE)).code).toBe(1);
    expect((await certctl.run("check")).code).toBe(2);

    const leaving = ending === "finished" ? old : upgraded;
    process.kill(leaving, "SIGQUIT");
    await waitFor("that master to end", () => !isAlive(leaving));
    if (ending === "abandoned") expect((await certctl.run("check")).code).toBe(2);
    await certctl.ok("renew", SITE);
    expect([await alice.ways(), await problems()]).toEqual([[], []]);
  },
);

test("a stopped worker is named, and the CRL stays", async () => {
  const { certctl, gate, alice, problems, start } = await scene();
  await start();
  const [worker] = childrenOf(gate.server.pid());
  process.kill(worker, "SIGSTOP");
  defer(() => void (isAlive(worker) && process.kill(worker, "SIGCONT")));
  const { code, output } = await certctl.run("revoke", "alice");
  expect({ code, output }).toMatchObject({
    code: 1,
    output: expect.stringContaining(`kill -CONT ${worker}`),
  });
  expect(await alice.ways()).toEqual([]);
  process.kill(worker, "SIGCONT");
  await waitFor("the worker to end", () => !isAlive(worker));
  expect(await problems()).toEqual([]);
});

test("neither a deploy that hangs nor the site's damaged record holds a revocation up", async () => {
  const { certctl, gate, alice, start } = await scene();
  const [hang, hanging] = [join(gate.server.dir, "hang"), join(gate.server.dir, "hanging")];
  const reload = `if rm ${hang}; then touch ${hanging}; while [ -e ${hanging} ]; do sleep 0.1; done; fi; kill -HUP $(cat ${gate.server.pidFile})`;
  await start(undefined, "--reload-cmd", `[ -e ${gate.server.pidFile} ] || exit 0; ${reload}`);
  const bob = gate.client(await enrol(certctl, "bob"));
  writeFile(hang, "");
  const renewal = certctl.start("renew", "--force", SITE);
  await waitFor("the reload to hang", () => readdirSync(gate.server.dir).includes("hanging"));
  expect((await certctl.ok("revoke", "alice")).output).toMatch(/Another certctl has been busy with nginx/);
  expect(await alice.ways()).toEqual([]);
  await runOk("rm", [hanging]);
  await renewal.done;
  expect([await alice.ways(), await bob.visit()]).toEqual([[], true]);

  const records = join(certctl.home, "certificates");
  writeFile(
    join(
      records,
      readdirSync(records).find((name) => name.startsWith(SITE)),
    ),
    "",
  );
  await certctl.ok("revoke", "bob");
  expect(await bob.ways()).toEqual([]);
});

test.each(["nginx", "haproxy"] as const)(
  "%s: a partner's CA and CRL in our files are kept",
  async (server) => {
    const [{ certctl, gate, alice, problems, start }, theirs] = await Promise.all([
      scene({ server }),
      partner(),
    ]);
    writeFile(gate.caFile, theirs.root);
    const refusal = await certctl.run(...gate.install());
    expect(refusal).toMatchObject({
      code: 1,
      output: expect.stringMatching(/would refuse the clients of Partner/),
    });
    expect(readText(gate.caFile)).toBe(theirs.root);

    writeFile(gate.crlFile, theirs.crl);
    await start();
    const pat = gate.client(theirs.identity);
    await certctl.ok("revoke", "alice");
    await certctl.ok("ca", "rotate");
    await certctl.ok("renew");
    expect([await alice.ways(), await pat.visit(), await problems()]).toEqual([[], true, []]);
  },
);

test("where only the CRL file is ours, a CA that joins without a CRL is named", async () => {
  const caFile = join(scratch(), "trusted.pem");
  const [{ certctl, gate, alice, problems, start }, theirs] = await Promise.all([
    scene({ caFile }),
    partner(),
  ]);
  writeFile(caFile, (await certctl.ok("ca", "export")).stdout);
  await start(["--crl-file", gate.crlFile]);
  appendFileSync(caFile, theirs.root);
  await gate.server.reload();
  const pat = gate.client(theirs.identity);
  expect(await pat.visit()).toBe(false);
  expect(await problems()).toMatchObject([
    { message: expect.stringMatching(/trusts Partner, but refuses its clients/) },
  ]);

  appendFileSync(gate.crlFile, theirs.crl);
  await certctl.ok("renew");
  await certctl.ok("revoke", "alice");
  expect([await alice.ways(), await pat.visit(), await problems()]).toEqual([[], true, []]);
});

test("a partner's CRL is warned of before it ends", async () => {
  const inDays = (days: number) =>
    new Date(Date.now() + days * 86_400_000).toISOString().replace(/\.\d+|[-:T]/g, "");
  const [{ gate, problems, start }, theirs] = await Promise.all([
    scene(),
    partner(`-crl_lastupdate ${inDays(-20)} -crl_nextupdate ${inDays(1)}`),
  ]);
  writeFile(gate.caFile, theirs.root);
  writeFile(gate.crlFile, theirs.crl);
  await start();
  expect(await gate.client(theirs.identity).visit()).toBe(true);
  expect(await problems()).toMatchObject([
    { message: expect.stringMatching(/soon refuse the clients of Partner/) },
  ]);
});

test("a server that trusts a copy of the root, with no CRL, fails the revocation with a fix that works", async () => {
  const caFile = join(scratch(), "trusted.pem");
  const { certctl, gate, alice, problems, start } = await scene({ caFile, withoutCrl: true });
  writeFile(caFile, (await certctl.ok("ca", "export")).stdout);
  await start([]);
  expect((await certctl.run("revoke", "alice")).code).toBe(1);
  const [{ severity, hint }] = await problems();
  expect(severity).toBe("critical");

  const [, words, crlFile] = /`certctl (.*)`\. Set ssl_crl to (\S+) there/.exec(hint);
  await certctl.run(...words.split(" "));
  gate.configure({ caFile, withoutCrl: true, site: `ssl_crl ${crlFile};` });
  await gate.server.reload();
  expect([await alice.ways(), await problems()]).toEqual([[], []]);
});
