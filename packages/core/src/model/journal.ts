import * as v from "valibot";
import { targetSchema, validationSchema } from "./binding.ts";
import { failure, path } from "./fields.ts";

// What a killed process must not leave half done. Each is written before the work and deleted after it.

const swap = v.object({
  /** The name of its work folder, beside each file. */
  id: v.pipe(v.string(), v.regex(/^\.certctl-[0-9a-f]+$/)),
  inPlace: v.boolean(),
  /** `link` is the text of the symbolic link that was there. */
  files: v.array(v.object({ path, link: v.optional(v.string()) })),
});

const edit = v.object({
  changes: v.array(
    v.object({
      path,
      before: v.optional(v.string()),
      after: v.optional(v.string()),
      inPlace: v.optional(v.boolean()),
    }),
  ),
  /** Whose server to reload once they are undone. */
  target: targetSchema,
  /** The files that the edited configuration names, which may go only after it. */
  swaps: v.array(swap),
});

/** An edit has no `swaps` at the top, so that a release which cannot undo it leaves its files alone. */
export const journalSchema = v.union([v.object({ swaps: v.array(swap) }), v.object({ edit })]);

/** A post-hook whose pre-hook has been started. */
export const owedHookSchema = v.object({
  command: v.string(),
  env: v.record(v.string(), v.string()),
  /** Why its last run failed. */
  error: v.optional(failure),
});

/** Challenge answers that may be in a webroot or in the DNS. */
export const presentedSchema = v.object({
  validation: validationSchema,
  challenges: v.array(
    v.object({
      identifier: v.string(),
      token: v.string(),
      value: v.string(),
      recordName: v.optional(v.string()),
      output: v.optional(v.string()),
    }),
  ),
});

export type SwapPlan = v.InferOutput<typeof swap>;
export type JournalEntry = v.InferOutput<typeof journalSchema>;
