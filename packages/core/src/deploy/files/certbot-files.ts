import { basename, dirname, join } from "node:path";
import type { Host } from "../../host/host.ts";
import { isSameTarget, type Target } from "../../model/binding.ts";
import type { TargetFile } from "../../seams/adapter.ts";
import { STANDARD_FILES } from "../files-adapter.ts";

/** The four files that certbot keeps in `live/<name>/`. */
export function liveFiles(folder: string): TargetFile[] {
  return STANDARD_FILES.filter(([, role]) => role !== "root").map(([name, role]) => ({
    path: join(folder, name),
    role,
  }));
}

/**
 * A server names only two of certbot's four files, but other programs read the rest, and an old `cert.pem`
 * does not match a new `privkey.pem`. So a target that replaces links in such a folder also takes the files
 * there that none of the certificate's other targets has. They then change in one switch.
 */
export function withLiveFiles(host: Host, target: Target, existing: readonly Target[]): Target {
  const folder = target.files.map(({ path }) => dirname(path)).find((each) => isLiveFolder(host, each));
  if (!folder || !target.replaceLinks) return target;
  const others = existing.filter((each) => !isSameTarget(each, target));
  const owned = new Set([target, ...others].flatMap(({ files }) => files.map(({ path }) => path)));
  return { ...target, files: [...target.files, ...liveFiles(folder).filter(({ path }) => !owned.has(path))] };
}

function isLiveFolder(host: Host, folder: string): boolean {
  const root = dirname(dirname(folder));
  return basename(dirname(folder)) === "live" && host.stat(join(root, "renewal")) !== undefined;
}
