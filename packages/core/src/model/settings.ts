import * as v from "valibot";
import { failure, time } from "./fields.ts";

/** Secret: `webhook`. */
export const alertsSchema = v.object({
  command: v.optional(v.string()),
  /** For each channel, the problems that it has been told of. */
  told: v.record(
    v.string(),
    v.array(v.object({ name: v.optional(v.string()), topic: v.string(), kind: v.string() })),
  ),
});

/** Only a note that `schedule install` was run. The timer or the crontab is the truth. */
export const scheduleSchema = v.object({
  method: v.picklist(["systemd", "cron"]),
  daemon: v.optional(v.boolean()),
  metrics: v.optional(v.string()),
  /** Who ran it, and so whose crontab has the line. */
  uid: v.optional(v.number()),
  installedAt: v.optional(time),
});

/** Marks a home that has worked from a shared store, and so holds only its own part. */
export const membershipSchema = v.object({ store: v.string() });

/** The id of a collection's only record. */
export const ONLY = "settings";

export type AlertsRecord = v.InferOutput<typeof alertsSchema>;

/** By certificate or CA, the last pass's failures. Some, such as a full disk's or a held lock's, leave no other trace. */
export const troublesSchema = v.object({
  troubles: v.array(
    v.object({
      name: v.string(),
      serial: v.optional(v.string()),
      /** The revisions of the records that it concerns. */
      basis: v.optional(v.string()),
      error: failure,
    }),
  ),
});

/** When this host last compacted the ledgers. */
export const upkeepSchema = v.object({ compactedAt: v.string() });

/** What this host has seen of its own life, so that it can tell when something has stopped or gone. */
export const watchSchema = v.object({
  /** When the last full pass ended, to within some hours. Before the first, when the home was first used. */
  passedAt: time,
  /** The records that it has had, and whose loss nothing else would show. */
  bindings: v.array(v.string()),
  directories: v.array(v.string()),
  /** For the other hosts: a certificate that a server here presents, and that no renewal reaches. */
  stray: v.optional(failure),
});

export const mutesSchema = v.object({
  mutes: v.array(v.object({ name: v.string(), until: v.optional(time) })),
});
