import { randomUUID } from "node:crypto";
import { CertctlError } from "../../api/errors.ts";
import { type Context, serverLabel } from "../../context.ts";
import type { Target } from "../../model/binding.ts";
import type { ConfigChange } from "../../seams/edit.ts";
import { toCertctlError } from "../../system/failure.ts";
import { activate, isStopped, openServer } from "../server.ts";
import { applyChanges, undoChanges } from "./changes.ts";

/**
 * An edit with no certificate in it: challenge routes that are there while orders last, or the removal of our
 * lines. It is in the journal until it is kept or undone. The caller of each method holds the deploy lock.
 */
export class ConfigEdit {
  /** While a lock of this name is held, recovery leaves the edit in place. */
  readonly id = randomUUID();
  readonly #context: Context;
  readonly #target: Target;
  readonly #changes: ConfigChange[];

  constructor(context: Context, target: Target, changes: ConfigChange[]) {
    this.#context = context;
    this.#target = target;
    this.#changes = changes;
  }

  /** Edits, checks and reloads. If that fails, all is as before. */
  async apply(): Promise<void> {
    const [context, target, changes] = [this.#context, this.#target, this.#changes];
    await context.records.journal.create(this.id, { edit: { changes, target, swaps: [] } });
    try {
      await applyChanges(context.host, changes);
      await reloadEdited(context, target, changes);
    } catch (error) {
      await this.undo();
      throw error;
    }
  }

  keep(): Promise<void> {
    return this.#context.records.journal.delete(this.id);
  }

  async undo(): Promise<void> {
    await undoChanges(this.#changes);
    await this.reloadRestored();
    await this.keep();
  }

  /** For a caller that has another reload ahead. Until then the server goes on with the edit, which the user allowed. */
  async undoFiles(): Promise<void> {
    await undoChanges(this.#changes);
    await this.keep();
  }

  reloadRestored(): Promise<void> {
    return reloadRestored(this.#context, this.#target, this.#changes);
  }
}

async function reloadEdited(
  context: Context,
  target: Target,
  changes: readonly ConfigChange[],
): Promise<void> {
  const { server, problem } = await openServer(context, target);
  const found = await problem();
  if (found) {
    throw new CertctlError(
      "CONFIG_REJECTED",
      `${serverLabel(context, target)} refuses the edited configuration\n${found.output}`,
      {
        hint: "The configuration is as it was. Fix the cause, and run this again.",
      },
    );
  }
  if (await isStopped(context.host, server, target, [])) return;
  await activate(
    server,
    target,
    changes.map(({ path }) => ({ path, role: "config", content: undefined })),
  );
}

/** The files are right again whatever comes of this, so a server that will not take them is only a warning. */
export async function reloadRestored(
  context: Context,
  target: Target,
  changes: readonly ConfigChange[],
): Promise<void> {
  await reloadEdited(context, target, changes).catch((error) => {
    const message = `The configuration is as it was, but ${serverLabel(context, target)} was not reloaded with it: ${toCertctlError(error).message}`;
    context.emit({
      type: "warning",
      message,
      hint: `Fix the cause, and reload ${serverLabel(context, target)}.`,
    });
  });
}
