import { once } from "node:events";
import { createServer } from "node:https";
import { read } from "../lib/sandbox.mjs";
import { certctl, heading, live, request, visit } from "./stage.mjs";

/** A CA, a server and a client certificate, mutual TLS and a renewal, with nothing but Node. */
export async function showPrivateCa() {
  heading("A private CA, a server certificate and a client certificate");
  await certctl("ca init");
  await certctl("ca export --out root.pem");
  await certctl("issue api.internal");
  await certctl("issue alice --client");

  heading("Mutual TLS, against a Node server that demands a client certificate\n");
  const ca = read("root.pem");
  const credentials = () => ({
    ca,
    cert: read(live("api.internal", "fullchain.pem")),
    key: read(live("api.internal", "privkey.pem")),
  });
  const server = createServer({ ...credentials(), requestCert: true }, (incoming, response) =>
    response.end(`hello ${incoming.socket.getPeerCertificate().subject.CN}`),
  );
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const site = { port: server.address().port, name: "api.internal", ca };
  await visit({ ...site, client: "alice" });
  const stranger = await request(site).catch((error) => error);
  if (!(stranger instanceof Error)) throw new Error("a client with no certificate got in");
  console.log(`  The same with no certificate: refused (${stranger.code})`);

  heading("Renewal");
  await certctl("renew");
  await certctl("renew api.internal --force");
  server.setSecureContext(credentials());
  await visit({ ...site, client: "alice" });
  server.close();
}
