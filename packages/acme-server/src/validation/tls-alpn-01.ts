import { createHash } from "node:crypto";
import { once } from "node:events";
import { isIP } from "node:net";
import { connect } from "node:tls";
import { der, parseCertificate } from "@certctl/core/ca";
import { alpnServerName } from "@certctl/core/x509";
import { Problem } from "../problem.ts";
import type { Challenge, Reach } from "./reach.ts";

const PROTOCOL = "acme-tls/1";
const ACME_IDENTIFIER = "1.3.6.1.5.5.7.1.31";
const ALT_NAMES = "2.5.29.17";

/** RFC 8737 §3. */
export async function validateTlsAlpn({ name, keyAuthorization }: Challenge, reach: Reach): Promise<void> {
  const socket = connect({
    socket: await reach.connect(name, reach.settings.tlsPort),
    servername: alpnServerName(name),
    ALPNProtocols: [PROTOCOL],
    minVersion: "TLSv1.2",
    // The certificate is self-signed by design.
    rejectUnauthorized: false,
  }).on("error", () => {});
  const shook = await once(socket, "secureConnect").then(Boolean, () => false);
  if (!shook || socket.alpnProtocol !== PROTOCOL)
    throw new Problem("tls", `${name} does not complete a handshake for ${PROTOCOL}`);
  const { raw } = socket.getPeerCertificate();
  socket.destroy();
  if (!proves(raw, name, createHash("sha256").update(keyAuthorization).digest()))
    throw new Problem(
      "incorrectResponse",
      `The certificate of ${name} must have that name alone, and the right critical acmeIdentifier`,
    );
}

function proves(bytes: Buffer, name: string, digest: Buffer): boolean {
  try {
    const body = der.membersOf(der.membersOf(der.decode(bytes))[0]);
    const extensions = der
      .membersOf(der.membersOf(body.find((each) => der.contextTag(each) === 3))[0])
      .map(der.membersOf);
    const [[, critical, value] = [], twin] = extensions.filter(([id]) => der.oidOf(id) === ACME_IDENTIFIER);
    const altNames = extensions
      .filter(([id]) => der.oidOf(id) === ALT_NAMES)
      .flatMap((members) => der.membersOf(der.decode(der.bytesOf(members.at(-1)))));
    return (
      !twin &&
      altNames.length === 1 &&
      der.contextTag(altNames[0]) === (isIP(name) ? 7 : 2) &&
      parseCertificate(bytes).names[0] === name &&
      der.encode(der.present(critical)).equals(der.encode(der.yes())) &&
      der.bytesOf(value).equals(der.encode(der.octets(digest)))
    );
  } catch {
    return false;
  }
}
