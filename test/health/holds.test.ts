// A deploy that was rolled back costs visitors nothing more, and a service that someone stopped stays stopped.
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  createNginx,
  freePort,
  handshake,
  isListening,
  readText,
  scratch,
  writeFile,
} from "../harness/index.ts";
import { NAME, oldFiles, oneSite, withCa } from "../harness/scenes/nginx-site.ts";

const HOUR = 3_600_000;

test("a certificate that the server cannot use is not put live again until the configuration changes", async () => {
  const [certctl, old, port] = await Promise.all([withCa(NAME), oldFiles([NAME], "rsa2048"), freePort()]);
  // No cipher list shows this, so only a handshake does.
  const site = (more) => ({
    http: `server { listen 127.0.0.1:${port} ssl; server_name ${NAME}; ${old.directives} ${more} }`,
  });
  const nginx = createNginx(site("ssl_conf_command SignatureAlgorithms RSA-PSS+SHA256:RSA+SHA256;"));
  await nginx.start();
  const served = async () => (await handshake(port, { servername: NAME })).serial;
  expect(
    await certctl.run("install", NAME, "nginx", "--config", nginx.config, "--verify-timeout", "1s"),
  ).toMatchObject({ code: 1 });

  const reloads = nginx.reloads();
  for (const now of [undefined, Date.now() + 2 * HOUR]) {
    const { code, stderr } = await certctl.with({ now }).run("renew");
    expect([code, stderr]).toEqual([
      1,
      expect.stringContaining("not tried again until the certificate or the configuration changes"),
    ]);
  }
  expect([nginx.reloads(), await served(), (await certctl.run("check")).code]).toEqual([
    reloads,
    old.serial,
    2,
  ]);
  expect(await certctl.run("renew", NAME)).toMatchObject({ code: 1 });
  expect(nginx.reloads()).toBe(reloads + 2);

  nginx.configure(site(""));
  await certctl.ok("renew");
  expect(await served()).toBe(certctl.serial());
});

test("a reload command that has no effect is tried once more, and then less and less often", async () => {
  const { certctl, nginx, old, port, served } = await oneSite();
  await nginx.start();
  const script = writeFile(join(scratch(), "reload"), "");
  const runs = writeFile(join(scratch(), "runs"), "");
  const flags = [
    "--dir",
    old.dir,
    "--reload-cmd",
    `echo >> ${runs}; sh ${script}`,
    "--verify",
    `127.0.0.1:${port}`,
  ];
  await certctl.run("install", NAME, "files", ...flags, "--verify-timeout", "1s");
  const attempts = async (minutes) => {
    await certctl.with({ now: Date.now() + minutes * 60_000 }).run("renew");
    // Each attempt runs the command again for its rollback.
    return readText(runs).length / 2;
  };
  expect([await attempts(0), await attempts(0), await attempts(6), await attempts(12)]).toEqual([2, 2, 3, 3]);

  writeFile(script, `${nginx.commandLine} -s reload`);
  await attempts(17);
  expect(await served()).toBe(certctl.serial());
});

test("a stopped service is reported and not started, and has the new certificate when it starts", async () => {
  const { certctl, nginx, old, port, served } = await oneSite();
  await nginx.start();
  const restart = `${nginx.commandLine} -s reload || ${nginx.commandLine}`;
  await certctl.ok(
    "install",
    NAME,
    "files",
    "--dir",
    old.dir,
    "--reload-cmd",
    restart,
    "--verify",
    `127.0.0.1:${port}`,
  );
  await nginx.stop();
  await certctl.run("renew");
  const { stderr } = await certctl.run("renew", "--force");
  expect([stderr, await isListening(port)]).toEqual([expect.stringContaining("is not running"), false]);
  expect(await certctl.run("check")).toMatchObject({ stdout: expect.stringContaining("is not running") });

  await nginx.start();
  expect(await served()).toBe(certctl.serial());
  await certctl.ok("renew");
});
