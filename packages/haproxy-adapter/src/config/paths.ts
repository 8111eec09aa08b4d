import { basename, join } from "node:path";
import type { Host } from "@certctl/core/adapter";

/** The order in which HAProxy reads a folder. */
export function byBytes(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** The regular files of a folder that HAProxy would look at, in its order. */
export function filesIn(host: Host, folder: string): string[] {
  return host
    .list(folder)
    .filter((name) => !name.startsWith("."))
    .sort(byBytes)
    .map((name) => join(folder, name))
    .filter((path) => host.stat(path)?.isFile());
}

/** Whether HAProxy loads a file of this name from a `ca-file` directory. */
export function isTrustedFromDirectory(path: string): boolean {
  return /^[^.].*\.(pem|crt|cer|crl)$/.test(basename(path));
}

/** The files that `-f` arguments stand for: a folder means its `.cfg` files. */
export function configFiles(host: Host, paths: readonly string[]): string[] {
  return paths.flatMap((path) =>
    host.stat(path)?.isDirectory() ? filesIn(host, path).filter((file) => file.endsWith(".cfg")) : [path],
  );
}
