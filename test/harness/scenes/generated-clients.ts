// The judge of the generated configurations: `openssl s_client`, as four kinds of client.
import { connect, createServer } from "node:net";
import { certificatesIn, listen, runOk } from "../index.ts";
import { type Recipe, STRANGER } from "./generated-recipes.ts";
import { hostsOf } from "./generated-servers.ts";

const CLIENTS = {
  default: "",
  "TLS 1.2": "-tls1_2",
  "RSA-only": "-sigalgs RSA-PSS+SHA256:RSA+SHA256",
  "ECDSA-only": "-sigalgs ECDSA+SHA256",
};
type Client = keyof typeof CLIENTS;

export interface Visit {
  client: Client;
  name: string;
  /** The certificate is meant for this name. Any other visit must only be no worse off. */
  isOurs: boolean;
  host: string;
  /** Where s_client connects to reach that host. */
  address: string;
}

export interface Answer extends Visit {
  /** Missing if there was no handshake. */
  serial?: string;
  hasName: boolean;
  /** The certificate has the name, and has not expired. */
  valid: boolean;
  /** The chain that the server sent leads to the root, which is all that the client trusts. */
  trusted: boolean;
}

/** s_client cannot send a PROXY header, so it goes through this relay. */
function proxyRelay(host: string, port: number): Promise<number> {
  const relay = createServer((client) => {
    const server = connect(port, host);
    server.write(`PROXY TCP4 127.0.0.1 ${host} 40000 ${port}\r\n`);
    client.on("error", () => server.destroy()).pipe(server);
    server.on("error", () => client.destroy()).pipe(client);
  });
  return listen(relay);
}

/** Each of our names on each socket as each client, and one visit to the stranger's site. */
export async function visitsFor(recipe: Recipe, port: number, siteNames: string[]): Promise<Visit[]> {
  // A wildcard is tried with a name that a neighbour may have, and with one that nobody else has.
  const names = recipe.names.flatMap((name) => (name === "*.a.test" ? ["www.a.test", "any.a.test"] : name));
  // A wildcard covers endless names, so only those that have a site count as ours.
  const isOurs = (name: string) =>
    recipe.names.includes(name) || siteNames.includes(name) || siteNames.includes("*.a.test");
  const visits: Visit[] = [];
  for (const host of hostsOf(recipe)) {
    const address = recipe.proxyProtocol ? `127.0.0.1:${await proxyRelay(host, port)}` : `${host}:${port}`;
    for (const name of names)
      for (const client of Object.keys(CLIENTS) as Client[])
        visits.push({ client, name, isOurs: isOurs(name), host, address });
    if (recipe.stranger) visits.push({ client: "default", name: STRANGER, isOurs: false, host, address });
  }
  return visits;
}

/** One shell makes all the visits, because starting a process costs Node more than a handshake. */
export async function answersTo(visits: Visit[], rootFile: string): Promise<Answer[]> {
  const lines = visits.map(
    ({ client, name, address }) =>
      `openssl s_client -CAfile ${rootFile} -no-CApath -no-CAstore -connect ${address} -servername ${name} ${CLIENTS[client]}; echo "@exit $?"`,
  );
  const { stdout } = await runOk("sh", ["-c", lines.join("\n")]);
  const outputs = [...stdout.matchAll(/(.*?)@exit (\d+)\n/gs)];
  return visits.map((visit, index) => {
    const [, output = "", code] = outputs[index] ?? [];
    const leaf = code === "0" ? certificatesIn(output)[0] : undefined;
    if (!leaf) return { ...visit, hasName: false, valid: false, trusted: false };
    const hasName = leaf.checkHost(visit.name) !== undefined;
    const valid = hasName && Date.parse(leaf.validTo) > Date.now();
    const trusted = /^Verification: OK$/m.test(output);
    return { ...visit, serial: leaf.serialNumber, hasName, valid, trusted };
  });
}
