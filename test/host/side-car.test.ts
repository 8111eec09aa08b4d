// The Compose examples as they are shipped, but for the servers' images and the CA's address.
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeAll, expect, test } from "vitest";
import { makeImages, removeHostServers, untilAnswered } from "../harness/containers.ts";
import { type HostPebble, startHostPebble, systemctl } from "../harness/host.ts";
import { handshake, REPOSITORY, readText, run, runOk, waitFor, writeFile } from "../harness/index.ts";

/** This host, on Docker's default bridge. */
const GATEWAY = "172.17.0.1";
const RELEASE = join(REPOSITORY, "release/fast");

let pebble: HostPebble;
let folder: string;
const compose = (...args: string[]) => runOk("docker", ["compose", ...args], { cwd: folder });

beforeAll(async () => {
  await makeImages("docker");
  removeHostServers();
  const image = readdirSync(RELEASE).find((name) => name.endsWith(".image.tar")) ?? "";
  await runOk("docker", ["load", "--input", join(RELEASE, image)]);
  pebble = await startHostPebble({ address: GATEWAY });
}, 180_000);
afterEach(async ({ task }) => {
  if (task.result?.state === "fail") console.log((await compose("logs")).output);
  await compose("down", "--volumes", "--timeout", "1");
});

async function untilHealthy(name: string): Promise<void> {
  const status = () =>
    run("docker", ["inspect", "--format", "{{.State.Health.Status}}", `${name}-certctl-1`]);
  await waitFor("a healthy side-car", async () => (await status()).stdout.trim() === "healthy", 60_000);
  expect(await pebble.curl("http://example.com/", "--location")).toMatchObject({
    status: 200,
    body: "It works\n",
  });
  expect((await pebble.curl("http://example.com/")).location).toBe("https://example.com/");
}

test.for([
  ["nginx", "conf.d", "/etc/nginx/conf.d"],
  ["haproxy", "haproxy", "/usr/local/etc/haproxy"],
])(
  "the %s example reaches HTTPS, renews, and survives new containers and a restart of the engine",
  { timeout: 240_000 },
  async ([name, mounted, inside]) => {
    folder = `/srv/${name}`;
    cpSync(join(REPOSITORY, "examples/compose", name), folder, { recursive: true });
    writeFile(join(folder, mounted, "pebble.crt"), readText(pebble.caFile));
    const ca = `directory: "${pebble.directory.replace("127.0.0.1", GATEWAY)}", directoryCa: ${inside}/pebble.crt,`;
    const file = join(folder, "certs.yaml");
    writeFile(file, readText(file).replace("acme: {", `acme: { ${ca}`));
    // People's projects belong to them, and not to root.
    await runOk("chown", ["-R", "1000:1000", folder]);
    const served = async () => (await handshake(443, { servername: "example.com" })).serial;

    await compose("up", "--detach");
    await untilHealthy(name);
    const first = await served();
    await compose("exec", "certctl", "certctl", "renew", "--force");
    const second = await served();
    expect(second).not.toBe(first);

    await compose("down", "--timeout", "1");
    await compose("up", "--detach");
    await untilHealthy(name);
    const manual = readText(join(REPOSITORY, "docs/containers.md"));
    const cronLine = /\* root (.*)/.exec(manual)[1].replace("/srv/mysite", folder);
    const upsets = [
      () => systemctl("restart", "docker"),
      () => compose("up", "--detach", "--force-recreate", name === "nginx" ? "web" : "lb"),
    ];
    for (const upset of upsets) {
      await upset();
      await untilAnswered("https://example.com/", "--insecure");
      expect(await served()).toBe(second);
      await runOk("sh", ["-c", cronLine]);
      await untilHealthy(name);
    }
    expect(await served()).toBe(second);
    await compose("exec", "certctl", "certctl", "check");
  },
);
