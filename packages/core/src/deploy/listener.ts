import { connect, isIP, type Socket } from "node:net";
import type { Listener } from "../seams/adapter.ts";
import { formatAddress } from "../system/address.ts";
import { errnoOf } from "../system/failure.ts";

export const CONNECT_TIMEOUT = 3000;

export function describeListener({ address }: Listener): string {
  return "path" in address ? address.path : formatAddress(address);
}

export function acceptsConnections({ address }: Listener): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ ...address, timeout: CONNECT_TIMEOUT });
    const answer = (accepts: boolean) => {
      socket.destroy();
      resolve(accepts);
    };
    socket.on("connect", () => answer(true));
    socket.on("error", (error) => answer(wasAccepted(error)));
    socket.on("timeout", () => answer(false));
  });
}

/** A server may accept and hang up before Node has noticed the connection, which then fails with a reset. */
export const wasAccepted = (error: Error) => errnoOf(error) === "ECONNRESET";

/** Version 1 of HAProxy's PROXY protocol, which every receiver reads. */
export function proxyHeader({ localAddress = "", remoteAddress, localPort, remotePort }: Socket): string {
  const family = isIP(localAddress);
  return family
    ? `PROXY TCP${family} ${localAddress} ${remoteAddress} ${localPort} ${remotePort}\r\n`
    : "PROXY UNKNOWN\r\n";
}
