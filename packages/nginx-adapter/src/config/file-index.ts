import type { Host } from "@certctl/core/adapter";
import { entriesBehind } from "./paths.ts";
import type { FileReference } from "./sites.ts";

/** Finds what uses a file, by whichever links the configuration reaches it. */
export class FileIndex<User> {
  readonly #host: Host;
  readonly #users = new Map<string, Set<User>>();
  /** Many blocks may inherit one path. */
  readonly #entries = new Map<string, string[]>();

  constructor(host: Host) {
    this.#host = host;
  }

  add(references: readonly FileReference[], user: User): void {
    for (const { path } of references) {
      if (!path) continue;
      const entries = this.#entries.get(path) ?? entriesBehind(this.#host, path);
      this.#entries.set(path, entries);
      for (const entry of entries)
        this.#users.set(entry, (this.#users.get(entry) ?? new Set<User>()).add(user));
    }
  }

  usersOf(path: string | undefined): ReadonlySet<User> {
    return (path && this.#users.size > 0 && this.#users.get(this.#host.entryOf(path))) || new Set();
  }
}
