import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { dirname } from "node:path";
import type { Solver } from "../../api/solver.ts";
import { removeFile } from "../../store/durable.ts";
import { checkNoLinks, makeWithMode } from "../../store/folders.ts";
import { stopListening } from "../../system/listen.ts";
import { serveChallenges } from "./challenge-server.ts";
import { type Listener, SharedListeners } from "./shared-listener.ts";

const WAYS_OUT =
  "Let the web server answer (--webroot DIR, or --nginx), stop it meanwhile (--pre-hook and --post-hook), " +
  "or have it pass challenges to another port (--http-port). If it is certctl's own daemon, use --fleet.";

const listeners = new SharedListeners<Listener & { answers: Map<string, string> }>();

export function standaloneSolver({
  port,
  address,
  socket,
}: {
  port: number;
  address?: string;
  socket?: string;
}): Solver {
  const { listener, join, leave } = listeners.seat(socket ?? `${address} ${port}`, async () => {
    const answers = new Map<string, string>();
    if (socket) await clearSocket(socket);
    const server = await serveChallenges(
      socket ? { path: socket } : { host: address, port },
      async (token) => answers.get(token),
      WAYS_OUT,
    );
    return { answers, stop: () => stopListening(server) };
  });
  return {
    name: `standalone, ${socket ?? `port ${port}`}`,
    type: "http-01",
    open: join,
    present: async ({ token, value }) => void listener()?.answers.set(token, value),
    cleanUp: async ({ token }) => void listener()?.answers.delete(token),
    close: leave,
  };
}

/** Makes its folder, and removes the socket that a killed run has left. One that answers is another certctl's. */
async function clearSocket(path: string): Promise<void> {
  checkNoLinks(path);
  if (!existsSync(dirname(path))) makeWithMode(dirname(path), 0o755);
  const connection = connect(path);
  const isLive = await once(connection, "connect").then(Boolean, () => false);
  connection.destroy();
  if (!isLive) removeFile(path);
}
