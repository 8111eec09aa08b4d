// How the demo talks, and how it looks at a server.
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { get } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { REPOSITORY } from "../lib/programs.mjs";
import { launch, read } from "../lib/sandbox.mjs";

export const live = (name, file) => join("home/live", name, file);
export const heading = (title) => console.log(`\n# ${title}`);

/** Shows a command line, whose words hold no spaces, and runs it. */
export async function certctl(line) {
  console.log(`\n$ certctl ${line}`);
  const args = [join(REPOSITORY, "dist/certctl.cjs"), ...line.split(" ")];
  const [code] = await once(launch(process.execPath, args, { stdio: ["ignore", 1, 1] }), "exit");
  if (code !== 0) throw new Error(`certctl ${line} failed`);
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
