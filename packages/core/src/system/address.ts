import { isIP } from "node:net";
import { invalidOption } from "./failure.ts";

export interface Address {
  host: string;
  port: number;
}

export function checkPort(port: number): number {
  if (Number.isInteger(port) && port >= 1 && port <= 65535) return port;
  throw invalidOption(`${port} is not a port`, "Give a number from 1 to 65535.");
}

/** `HOST:PORT` or `[IPv6]:PORT`. With a default host, `PORT` and `:PORT` too. */
export function parseAddress(text: string, defaultHost?: string): Address {
  const [, bracketed, plain, port] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(text) ?? [];
  const host = bracketed || plain || defaultHost;
  if (host && port) return { host, port: checkPort(Number(port)) };
  throw invalidOption(`"${text}" is not an address`, "Write HOST:PORT, such as 127.0.0.1:443 or [::1]:443.");
}

export function formatAddress({ host, port }: Address): string {
  return isIP(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`;
}
