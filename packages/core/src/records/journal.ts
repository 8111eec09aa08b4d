import * as v from "valibot";
import { path } from "./fields.ts";

// What a killed process must not leave half done. Each is written before the work and deleted after it.

const swap = v.object({
  /** The name of its work folder, beside each file. */
  id: v.pipe(v.string(), v.regex(/^\.certctl-[0-9a-f]+$/)),
  inPlace: v.boolean(),
  /** `link` is the text of the symbolic link that was there. */
  files: v.array(v.object({ path, link: v.optional(v.string()) })),
});

export const journalSchema = v.object({ swaps: v.array(swap) });

/** A post-hook whose pre-hook has been started. */
export const owedHookSchema = v.object({ command: v.string(), env: v.record(v.string(), v.string()) });

export type SwapPlan = v.InferOutput<typeof swap>;
