// The demo's scratch folder, its child processes, and how it talks.
import { spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { findProgram, REPOSITORY } from "../lib/programs.mjs";

export const dir = realpathSync(mkdtempSync(join(tmpdir(), "certctl-demo-")));
// nginx's workers drop root, and must still reach the webroot.
chmodSync(dir, 0o755);

// No store, proxy or home of the user's may be picked up.
const env = {
  PATH: process.env.PATH,
  TERM: process.env.TERM,
  NO_COLOR: process.env.NO_COLOR,
  CERTCTL_HOME: join(dir, "home"),
};
const children = new Set();

function launch(program, args, options) {
  const child = spawn(program, args, { cwd: dir, env, ...options });
  children.add(child);
  return child.once("exit", () => children.delete(child));
}

export async function cleanUp() {
  await Promise.all([...children].map((child) => child.kill() && once(child, "exit")));
  rmSync(dir, { recursive: true, force: true });
}

export const read = (path) => readFileSync(join(dir, path), "utf8");
export const write = (path, content) => writeFileSync(join(dir, path), content);
export const live = (name, file) => join("home/live", name, file);
export const heading = (title) => console.log(`\n# ${title}`);

/** Shows a command line, whose words hold no spaces, and runs it. */
export async function certctl(line) {
  console.log(`\n$ certctl ${line}`);
  const args = [join(REPOSITORY, "dist/certctl.cjs"), ...line.split(" ")];
  const [code] = await once(launch(process.execPath, args, { stdio: ["ignore", 1, 1] }), "exit");
  if (code !== 0) throw new Error(`certctl ${line} failed`);
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

async function isListening(port) {
  const socket = connect(port, "127.0.0.1");
  const connected = await once(socket, "connect").then(
    () => true,
    () => false,
  );
  socket.destroy();
  return connected;
}

/** Starts a server in the foreground and waits until it listens on all of `ports`. */
export async function serve(program, args, ports, moreEnv = {}) {
  const child = launch(findProgram(program), args, { env: { ...env, ...moreEnv } });
  let log = "";
  for (const pipe of [child.stdout, child.stderr])
    pipe.on("data", (chunk) => {
      log += chunk;
    });
  const deadline = Date.now() + 60_000;
  for (const port of ports) {
    while (!(await isListening(port))) {
      if (!children.has(child) || Date.now() > deadline) throw new Error(`${program} did not start:\n${log}`);
      await sleep(50);
    }
  }
  console.log(`\n  Started ${program} on 127.0.0.1:${ports[0]}`);
}

/** One HTTPS request that trusts only `ca`, made as the managed certificate `client` if there is one. */
export async function request({ port, name, ca, client, path }) {
  const identity = client && {
    cert: read(live(client, "fullchain.pem")),
    key: read(live(client, "privkey.pem")),
  };
  const options = { host: "127.0.0.1", port, path, servername: name, ca, agent: false, ...identity };
  const [response] = await once(get(options), "response");
  const serial = response.socket.getPeerCertificate().serialNumber;
  return { status: response.statusCode, serial, body: await text(response) };
}

/** Visits a site, and stops the demo unless it answers with the current certificate of that name. */
export async function visit(site) {
  const { status, serial, body } = await request(site);
  console.log(
    `  GET https://${site.name}:${site.port}/${site.client ? ` as ${site.client}` : ""}: ${status} "${body}", serial ${serial}`,
  );
  const current = new X509Certificate(read(live(site.name, "cert.pem"))).serialNumber;
  if (status !== 200 || serial !== current) throw new Error(`expected 200 and serial ${current}`);
}
