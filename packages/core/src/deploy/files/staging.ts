import { randomUUID } from "node:crypto";
import { existsSync, lstatSync, symlinkSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import type { Context } from "../../context.ts";
import type { FileChange } from "../../seams/adapter.ts";
import type { ConfigChange } from "../../seams/edit.ts";
import { PARALLEL_WRITES, PRIVATE, replaceFile, temporaryName } from "../../store/durable.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { decodeText } from "../../system/text.ts";
import { applyChanges, joinChanges, undoChanges } from "../config/changes.ts";
import type { Destination, PlannedFile } from "../plan.ts";
import { digestOf } from "./installed-file.ts";
import { isCaFile } from "./material.ts";
import { type Side, Swap } from "./swap.ts";

type Plan = Destination & { files: PlannedFile[] };

interface Group {
  swap: Swap;
  files: PlannedFile[];
  /** The plans that want it. Several may name one CA bundle or CRL file. */
  plans: Set<Plan>;
  /** Undefined while a switch is under way or after one failed. */
  side: Side | undefined;
  /** Tried once, so that every plan that wants it meets the same failure. */
  applied?: Promise<void>;
}

/** The files of one batch, each either old or new, under a journal. The caller holds the deploy lock. */
export class Staging {
  readonly #context: Context;
  readonly #groups: Group[];
  /** Each batch has its own, so that one which cannot be undone yet holds up no other. */
  readonly id = randomUUID();

  /** The plans that edit the configuration. Each builds on the last, so their edits are made and undone as one. */
  readonly #editors: Plan[];
  readonly #changes: ConfigChange[];
  /** Whether the edit may be on disk. */
  #isEdited = false;

  constructor(context: Context, plans: readonly Plan[]) {
    this.#context = context;
    this.#editors = plans.filter(({ edit }) => edit);
    this.#changes = joinChanges(this.#editors.flatMap(({ edit = [] }) => edit));
    const groups = new Map<string | undefined, Group>();
    for (const plan of plans) {
      const changed = plan.files.filter((file) => file.changed);
      // Trust first: a CA must be known before a certificate from it is shown.
      const trust = changed.filter(({ role }) => isCaFile(role)).map((file) => [file]);
      for (const files of [...trust, changed.filter(({ role }) => !isCaFile(role))]) {
        if (files.length === 0) continue;
        const inPlace = plan.target.inPlace === true;
        const swap = new Swap({
          id: temporaryName(),
          inPlace,
          files: files.map(({ path, link }) => ({ path, link })),
        });
        const group: Group = groups.get(files[0]?.path) ?? { swap, files, plans: new Set(), side: "old" };
        groups.set(files[0]?.path, { ...group, plans: group.plans.add(plan) });
      }
    }
    this.#groups = [...groups.values()];
  }

  async begin(): Promise<void> {
    const [changes, target] = [this.#changes, this.#editors[0]?.target];
    const swaps = this.#groups.map(({ swap }) => swap.plan);
    if (swaps.length === 0 && !target) return;
    await this.#context.records.journal.create(
      this.id,
      target ? { edit: { changes, target, swaps } } : { swaps },
    );
  }

  /** Puts the plans' new files in place. One that fails stops no other. */
  async applyAll<P extends Plan>(
    plans: readonly P[],
    onFailure: (plan: P, error: unknown) => void,
  ): Promise<void> {
    const applied = await mapLimited(plans, PARALLEL_WRITES, (plan) =>
      this.#apply(plan).then(
        () => [plan],
        (error) => void onFailure(plan, error),
      ),
    );
    if (!this.keepsEdit(applied.flatMap((each) => each ?? []))) return;
    await this.#turnEdit(true).catch((error) => {
      for (const plan of plans) if (plan.edit) onFailure(plan, error);
    });
  }

  /** Whether the edit can stay when only these plans do. */
  keepsEdit(kept: readonly Plan[]): boolean {
    return this.#editors.every((plan) => kept.includes(plan));
  }

  async #apply(plan: Plan): Promise<void> {
    for (const group of this.#groups.filter(({ plans }) => plans.has(plan))) {
      group.applied ??= this.#backUp(group.files, plan)
        .then(() => group.swap.stage(group.files))
        .then(() => this.#turn(group, "new"));
      await group.applied;
    }
  }

  /** Leaves new files for these plans, which were applied before, and the old ones for all others. */
  async keepOnly(kept: readonly Plan[]): Promise<void> {
    // An edited configuration names the new files, so it comes after them and goes before them.
    const keepsEdit = this.keepsEdit(kept);
    if (!keepsEdit) await this.#turnEdit(false);
    const wanted = new Set(kept);
    for (const group of this.#groups)
      await this.#turn(group, [...group.plans].some((plan) => wanted.has(plan)) ? "new" : "old");
    if (keepsEdit) await this.#turnEdit(true);
  }

  /** The files of these plans that are old again, as a server must now be told. */
  reverted(plans: readonly Plan[]): FileChange[] {
    const files = this.#groups
      .filter((group) => group.side === "old" && plans.some((plan) => group.plans.has(plan)))
      .flatMap(({ files }) => files)
      .map(({ path, role, old }) => ({
        path,
        role,
        content:
          old &&
          decodeText(old.content)
            .replace(/\n\s*(\n|$)|$/g, "\n")
            .trimEnd()
            .concat("\n"),
      }));
    return [...files, ...plans.flatMap(editedFiles)];
  }

  /** Makes the outcome final. If this is never reached, the next deploy's `recoverFiles` undoes it all. */
  async commit(): Promise<void> {
    if (this.#groups.length === 0 && this.#editors.length === 0) return;
    await mapLimited(this.#groups, PARALLEL_WRITES, ({ swap }) => swap.finish());
    await this.#context.records.journal.delete(this.id);
  }

  async #turnEdit(wanted: boolean): Promise<void> {
    if (wanted === this.#isEdited) return;
    this.#isEdited = true;
    await (wanted ? applyChanges(this.#context.host, this.#changes) : undoChanges(this.#changes));
    this.#isEdited = wanted;
  }

  async #turn(group: Group, side: Side): Promise<void> {
    if (group.side === side) return;
    group.side = undefined;
    await group.swap.switchTo(side);
    group.side = side;
  }

  /** What we did not write ourselves may be someone's only copy of a key. */
  async #backUp(files: readonly PlannedFile[], { target, outline }: Plan): Promise<void> {
    const kept = [];
    for (const { path, old, link, content } of files) {
      if (old?.content.includes("ENCRYPTED")) {
        const message = `The key at ${path} was encrypted. The new one is not, so that it can be renewed unattended`;
        this.#context.emit({ type: "warning", name: outline.name, message });
      }
      const digest = digestOf(old?.content ?? "");
      const foreign =
        old && old.content.length > 0 && ![target.state?.digests[path], digestOf(content)].includes(digest);
      if (!foreign && link === undefined) continue;
      const backup = join(
        await this.#context.home.folder("backups"),
        `${digest.slice(0, 12)}-${basename(path)}`,
      );
      if (old && !existsSync(backup)) await replaceFile(backup, old.content, PRIVATE);
      if (link !== undefined && !lstatSync(`${backup}.link`, { throwIfNoEntry: false })) {
        symlinkSync(resolve(dirname(path), link), `${backup}.link`);
      }
      kept.push(backup);
    }
    if (kept.length > 0) {
      this.#context.emit({
        type: "done",
        name: outline.name,
        message: `Kept a backup of what was there: ${kept.join(", ")}`,
      });
    }
  }
}

export function editedFiles({ edit = [] }: Plan): FileChange[] {
  return edit.map(({ path }) => ({ path, role: "config", content: undefined }));
}
