import type { Host, TargetFile } from "@certctl/core/adapter";
import type { Slot } from "./inventory.ts";
import { keyFileFor } from "./pem-file.ts";

/** A line that loads our certificate, but would not find the key that we write. */
export interface StrayKey {
  slot: Slot;
  /** Where it looks instead, if anywhere. */
  keyPath: string | undefined;
}

export function findStrayKey(host: Host, slots: Slot[], files: readonly TargetFile[]): StrayKey | undefined {
  const written = files.flatMap(({ path, role }) =>
    role === "key" || role === "combined" ? host.entryOf(path) : [],
  );
  const isWritten = (path: string) =>
    [host.entryOf(path), host.realPath(path)].some((each) => written.includes(each));
  // HAProxy loads each name once. A `key` option on any of its lines decides, or else its first line.
  const withOption = new Set(slots.flatMap(({ name, crt }) => (crt.keyPath ? name : [])));
  const firsts = new Map(slots.toReversed().map((slot) => [slot.name, slot]));
  return slots
    .filter((slot) => (withOption.has(slot.name) ? slot.crt.keyPath : firsts.get(slot.name) === slot))
    .map((slot) => {
      const { path, crt } = slot;
      return { slot, keyPath: crt.keyPath ?? (isWritten(path) ? path : keyFileFor(path, crt.keyFiles)) };
    })
    .find(({ keyPath }) => !keyPath || !isWritten(keyPath));
}
