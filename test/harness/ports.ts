import { createSocket } from "node:dgram";
import { connect, createServer, type Server } from "node:net";
import { defer } from "./cleanup.ts";

// Below the ephemeral range (32768 on Linux), so no outgoing connection takes a port before its server
// does, and above 10080, the last port that browsers and `fetch` refuse.
const FIRST_PORT = 11_000;
const BLOCK_SIZE = 50;
const BLOCKS = 400;

const reserved: number[] = [];

function bind(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once("error", () => resolve(undefined));
    server.listen(port, "127.0.0.1", () => resolve(server));
  });
}

/**
 * A process owns a block of ports for as long as it listens on the first. That lock holds across workers
 * and checkouts, and the kernel drops it however the process ends.
 */
async function reserveBlock(): Promise<void> {
  for (let attempt = 0; attempt < BLOCKS; attempt++) {
    const first = FIRST_PORT + ((process.pid + attempt) % BLOCKS) * BLOCK_SIZE;
    const lock = await bind(first);
    if (!lock) continue;
    lock.unref();
    for (let port = first + 1; port < first + BLOCK_SIZE; port++) reserved.push(port);
    return;
  }
  throw new Error("Every block of test ports is taken");
}

async function isFree(port: number): Promise<boolean> {
  const server = await bind(port);
  if (!server) return false;
  await new Promise((resolve) => server.close(resolve));
  return new Promise((resolve) => {
    const udp = createSocket("udp4");
    udp.once("error", () => udp.close(() => resolve(false)));
    udp.bind(port, "127.0.0.1", () => udp.close(() => resolve(true)));
  });
}

/** A port, free for TCP and UDP, that no other running test is given. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = reserved.shift();
    if (port === undefined) await reserveBlock();
    else if (await isFree(port)) return port;
  }
}

export const freePorts = (count: number) => Promise.all(Array.from({ length: count }, freePort));

export function isListening(port: number, host = "127.0.0.1"): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => {
      socket.destroy();
      resolve(true);
    });
    socket.once("error", () => resolve(false));
  });
}

/** Starts an in-process net, TLS or HTTP server on loopback and returns its port. */
export async function listen(server: Server, wanted?: number): Promise<number> {
  const port = wanted ?? (await freePort());
  const sockets = new Set<{ destroy(): void }>();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });
  await new Promise<void>((resolve, reject) =>
    server.once("error", reject).listen(port, "127.0.0.1", resolve),
  );
  defer(() => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  });
  return port;
}
