import { existsSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import {
  assertVerifies,
  certtoolVerify,
  freePort,
  handshake,
  httpsRequest,
  isAlive,
  opensslCertificate,
  opensslVerify,
  run,
  scratch,
  startHaproxy,
  startNginx,
} from "./index.ts";

// The other tests trust these parts to fail when they should, and to leave nothing behind.

test("each judge refuses a stranger and a wrong name", async () => {
  const [ours, stranger] = await Promise.all([
    opensslCertificate(["a.test"]),
    opensslCertificate(["a.test"]),
  ]);
  for (const judge of [opensslVerify, certtoolVerify]) {
    expect((await judge({ cert: stranger.cert, ca: ours.cert })).code).not.toBe(0);
    expect((await judge({ cert: ours.cert, ca: ours.cert, hostname: "b.test" })).code).not.toBe(0);
  }
  await expect(assertVerifies({ cert: stranger.cert, ca: ours.cert })).rejects.toThrow("refused");
});

test("a program sees none of the developer's environment", async () => {
  const { stdout } = await run("env");
  expect(stdout.match(/^\w+/gm)?.sort()).toEqual(["LANG", "PATH", "TZ"]);
});

describe("servers", () => {
  const pids: number[] = [];
  const dirs: string[] = [];
  let shared;

  beforeAll(() => {
    shared = scratch();
  });

  test("serve the new certificate once `reload` returns", async () => {
    const [first, second] = await Promise.all([opensslCertificate(), opensslCertificate()]);
    const [nginxPort, haproxyPort] = [await freePort(), await freePort()];
    const site = ({ cert, key }) => ({
      http: `server { listen 127.0.0.1:${nginxPort} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key}; return 200 hello; }`,
    });
    const frontend = ({ combined }) => ({
      socket: true,
      body: `frontend site\n  bind 127.0.0.1:${haproxyPort} ssl crt ${combined}\n  http-request return status 200`,
    });
    const nginx = await startNginx(site(first));
    const haproxy = await startHaproxy(frontend(first));
    expect(await httpsRequest(nginxPort, { ca: first.cert, servername: "localhost" })).toMatchObject({
      body: "hello",
      serial: first.serial,
    });
    expect(await haproxy.ask("show ssl cert")).toContain(first.combined);

    nginx.configure(site(second));
    haproxy.configure(frontend(second));
    for (const [server, port] of [
      [nginx, nginxPort],
      [haproxy, haproxyPort],
    ] as const) {
      await server.reload();
      expect((await handshake(port)).serial).toBe(second.serial);
      expect(server.reloads()).toBe(1);
      pids.push(server.pid(), ...server.workers());
      dirs.push(server.dir);
    }
  });

  test("are gone after their test, while what the file made remains", () => {
    expect(pids.length).toBeGreaterThanOrEqual(4);
    expect(pids.filter(isAlive)).toEqual([]);
    expect(dirs.filter(existsSync)).toEqual([]);
    expect(existsSync(shared)).toBe(true);
  });
});
