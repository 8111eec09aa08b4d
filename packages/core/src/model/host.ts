import * as v from "valibot";
import { count, failure, serial, time } from "./fields.ts";

/** What a host tells the others of itself. It is shown and waited for, but never makes a host change anything. */
export const hostSchema = v.object({
  seenAt: time,
  /** A host that has not reported again by this time is shown as quiet. */
  expectedBy: time,
  serving: v.array(
    v.object({
      name: v.string(),
      serial: v.optional(serial),
      status: v.picklist(["verified", "unverified", "pending", "failed"]),
    }),
  ),
  /** Its release, and the newest format that it reads. Releases before 1.1 report neither. */
  version: v.optional(v.string()),
  format: v.optional(count),
  /** A certificate that one of its servers presents, and that no renewal reaches. */
  stray: v.optional(failure),
  /** By CA, the fewest revocations that one of its servers has been given, and why a revoked client may get in. */
  clients: v.optional(v.object({ revocations: v.record(v.string(), count), fault: v.optional(failure) })),
});
