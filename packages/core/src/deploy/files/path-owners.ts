import { join, sep } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import type { Context } from "../../context.ts";
import type { Host } from "../../host/host.ts";
import { snapshotOf } from "../../host/snapshot.ts";
import { casOf, type Target } from "../../model/binding.ts";
import type { FileRole } from "../../seams/adapter.ts";
import { invalidOption } from "../../system/failure.ts";
import { isCaFile } from "./material.ts";

/** A path has one owner. Otherwise two certificates would overwrite each other at every pass. */
export class PathOwners {
  readonly #owners = new Map<string, { name: string; role: FileRole; cas: string }[]>();
  readonly #host: Host;
  #live: string[] | undefined;
  readonly #hintFor: (owner: string) => string;

  constructor(
    host: Host,
    hintFor = (owner: string) => `Choose another path, or first run: certctl uninstall ${owner}`,
  ) {
    this.#host = snapshotOf(host);
    this.#hintFor = hintFor;
  }

  /** With every recorded target. */
  static async read({ host, records: { bindings } }: Context): Promise<PathOwners> {
    const owners = new PathOwners(host);
    for (const name of await bindings.ids()) {
      const binding = await bindings.get(name).catch(() => undefined);
      for (const target of binding?.data.targets ?? []) owners.note(name, target);
    }
    return owners;
  }

  /** Takes a target's paths for a certificate, or throws if another has one. Only CA files may be shared. */
  claim(name: string, target: Target): void {
    for (const { path, role } of target.files) {
      const other = this.#owners
        .get(this.#host.entryOf(path))
        ?.find(
          (each) =>
            each.name !== name &&
            !(isCaFile(role) && role === each.role && each.cas === casOf(target).join()),
        );
      if (!other) continue;
      throw new CertctlError("PATH_CONFLICT", `${path} already belongs to the certificate ${other.name}`, {
        hint: this.#hintFor(other.name),
      });
    }
    this.note(name, target);
  }

  /** For a new target, whose paths must also differ from each other and lie outside `live/`. */
  claimNew({ home }: Context, name: string, target: Target): void {
    const paths = new Map(target.files.map(({ path }) => [this.#host.entryOf(path), path]));
    if (paths.size < target.files.length)
      throw invalidOption("Two of the target's files have the same path", "Give each its own.");
    this.#live ??= ["live", "archive"].map(
      (folder) => this.#host.realPath(join(home.location, folder)) + sep,
    );
    for (const [real, path] of paths) {
      if (!this.#live.some((folder) => real.startsWith(folder))) continue;
      throw new CertctlError(
        "PATH_CONFLICT",
        `${path} is in certctl's own live${sep} folder, which cannot be rolled back`,
        {
          hint: "Point the server at files of its own, which need not exist yet, and install again.",
        },
      );
    }
    this.claim(name, target);
  }

  release(name: string, { files }: Target): void {
    for (const key of files.map(({ path }) => this.#host.entryOf(path)))
      this.#owners.set(key, this.#owners.get(key)?.filter((each) => each.name !== name) ?? []);
  }

  /** Records a target as it is, without asking whether it may. */
  note(name: string, target: Target): void {
    for (const { path, role } of target.files) {
      const key = this.#host.entryOf(path);
      const owners = this.#owners.get(key) ?? [];
      this.#owners.set(key, owners);
      // Of those that share a CA file, two stand for all.
      if (owners.length < 2 && !owners.some((each) => each.name === name))
        owners.push({ name, role, cas: casOf(target).join() });
    }
  }
}
