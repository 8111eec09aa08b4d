import type { CertctlError } from "@certctl/core/api";
import type { Socket } from "../config/frontends.ts";
import { spell } from "../config/words.ts";
import { unclear } from "../errors.ts";
import type { Relays } from "./relays.ts";
import { isNear } from "./sockets.ts";

/** The refusal for a name whose handshake on the HTTPS port never reaches a TLS bind of this HAProxy. */
export function findPassthrough(
  relays: Relays,
  site: Socket[],
  names: string[],
  httpsPort: number,
): CertctlError | undefined {
  const isDoor = (socket: Socket) => socket.port === httpsPort && isNear(site, socket);
  const door = relays.raw.find(isDoor);
  const name =
    door && names.find((each) => !relays.socketsFor([each]).some((socket) => socket.tls && isDoor(socket)));
  if (!door || !name) return undefined;

  const { proxy, line } = door;
  const [hop] = relays.follow(door, name).hops;
  const [inward] = relays.inward;
  const frontend = `${line.at}: ${proxy.type} ${proxy.name}`;
  const test = name.startsWith("*") ? `-m end ${name.slice(1)}` : name;
  const endHere = inward
    ? `put "use_backend ${inward.backend.name} if { req.ssl_sni -i ${test} }" above the other use_backend lines of ${proxy.name}, and run the command again.`
    : "choose another port with --https-port PORT.";
  if (!hop)
    return unclear(
      `${frontend} has no backend for ${name} on port ${httpsPort}`,
      `For HAProxy to serve it, ${endHere}`,
    );
  const server = spell(hop.server.words[2] ?? "");
  return unclear(
    `${frontend} passes TLS for ${name} through to ${server} (${hop.server.at}), so HAProxy presents no certificate for it`,
    `Install the certificate on that server. For HAProxy to end TLS instead, ${endHere}`,
  );
}
