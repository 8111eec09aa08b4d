import type { ConfigChange } from "@certctl/core/adapter";
import { all, type Directive } from "../config/directives.ts";
import { type Layout, readLayout, type Socket } from "../config/sites.ts";
import { type Draft, withChanges } from "./draft.ts";

// Where a socket has several blocks, nginx puts their names in a hash table, and refuses a name that does not fit a bucket.

const DIRECTIVE = "server_names_hash_bucket_size";
/** The processor's cache line, to which nginx also rounds the setting up. */
const DEFAULT_SIZE = 64;
/** Holds the longest name that DNS allows. */
const AMPLE_SIZE = 512;

/** Raises the bucket size if the draft's changes need that. `names` are those that it may add. */
export function makeRoomForNames(layout: Layout, draft: Draft, names: readonly string[]): void {
  const [current] = all(layout.http?.block, DIRECTIVE);
  const isTooLong = tooLongFor(current);
  if (!names.some(isTooLong) && !layout.sites.some(({ serverNames }) => serverNames.some(isTooLong))) return;
  if (!layout.http || !overflowsWith(layout, draft.changes())) return;
  const shared = draft.shared();
  const lines = [`${DIRECTIVE} ${AMPLE_SIZE};`];
  if (current) {
    shared.disable(current.span);
    shared.append(current.span, lines);
  } else shared.prepend(layout.http.span, lines);
}

/** Whether nginx would refuse a name once these changes are made. */
export function overflowsWith(
  { host, file }: Pick<Layout, "host" | "file">,
  changes: readonly ConfigChange[],
): boolean {
  const { sites, http } = readLayout(withChanges(host, changes), file);
  const isTooLong = tooLongFor(all(http?.block, DIRECTIVE)[0]);
  const isShared = (socket: Socket) => sites.filter(({ sockets }) => sockets.includes(socket)).length > 1;
  return sites.some(
    ({ isHttp, serverNames, sockets }) => isHttp && serverNames.some(isTooLong) && sockets.some(isShared),
  );
}

/** An entry has a pointer, a length and the name, and a bucket ends in a pointer. A wildcard is stored label by label. */
function tooLongFor(setting: Directive | undefined): (name: string) => boolean {
  const size = Math.ceil((Number(setting?.args[0]) || DEFAULT_SIZE) / DEFAULT_SIZE) * DEFAULT_SIZE;
  const isTooLong = (key: string) => 8 + 2 + key.length + 8 > size;
  return (name) =>
    isTooLong(name) && !name.startsWith("~") && (!/^\.|\*/.test(name) || name.split(".").some(isTooLong));
}
