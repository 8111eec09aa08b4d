import {
  accountOf,
  arrangerOf,
  describeUser,
  type Host,
  listenerAt,
  squatterOn,
} from "@certctl/core/adapter";
import type { Endpoint } from "../config/address.ts";
import { linesOf } from "../config/lines.ts";
import { valuesOf } from "../config/words.ts";
import type { Installation } from "../installation.ts";

/** Why someone other than HAProxy could be behind an admin socket. Nothing is sent to it then. */
export function whyUntrusted(
  host: Host,
  installation: Installation | undefined,
  endpoint: Endpoint,
): string | undefined {
  const users = installation ? usersOf(installation) : [];
  if ("port" in endpoint) {
    const uid = listenerAt(host, endpoint, users);
    return uid === undefined ? undefined : `${describeUser(host, uid)} listens there`;
  }
  // Of a HAProxy in a container we know no user, so whoever has been given the folder counts as that.
  const found = installation ? arrangerOf(host, endpoint.path, users) : squatterOn(host, endpoint.path);
  return found && `${describeUser(host, found.uid)} could have put it there, by way of ${found.path}`;
}

/** Who runs it, its package's account, which owns /run/haproxy, and the users that its configuration names. */
function usersOf({ host, config, reader, paths }: Installation): number[] {
  const lines = config.sections.flatMap((section) =>
    section.type === "global" ? linesOf(section, "user", "uid", "stats") : [],
  );
  const named = lines.flatMap(({ words }) => [...valuesOf(words, "user"), ...valuesOf(words, "uid")]);
  return [
    ...["haproxy", ...named].map((name) => Number(accountOf(host, 0, name)?.[2] ?? name)),
    ...[reader?.uid, host.stat(paths[0] ?? "")?.uid].filter((uid) => uid !== undefined),
  ];
}
