import type { CertctlError } from "../api/errors.ts";
import type { TargetState } from "../model/binding.ts";
import type { Server } from "../seams/adapter.ts";
import { amend, fromInfo } from "../system/failure.ts";
import { DAY, describeTime, HOUR, iso, MINUTE, YEAR } from "../system/time.ts";
import { digestOf } from "./files/installed-file.ts";
import type { Plan } from "./plan.ts";

// A deploy that went live and was rolled back has cost visitors something, and would again at every pass. So it
// is held until the certificate, the target's settings or the server's configuration change, or a person names it.

/**
 * - `lasting`: the server and this certificate do not go together.
 * - `passing`: the server did not answer, which may have been chance.
 * - `unnoticed`: visitors kept the old certificate, so the first retry need not wait.
 */
export type Cause = "lasting" | "passing" | "unnoticed";

const FIRST_WAIT = { passing: HOUR, unnoticed: 5 * MINUTE };

export type Hold = NonNullable<TargetState["hold"]>;

export class Holds {
  readonly #server: Server;
  #configDigest: string | undefined;

  /** `server` is as it was before any edit. */
  constructor(server: Server) {
    this.#server = server;
  }

  after(plan: Plan, error: CertctlError, cause: Cause): Hold {
    const key = this.#keyOf(plan);
    const { hold } = plan.target.state ?? {};
    const failures = hold?.key === key ? hold.failures + 1 : 1;
    const doublings = failures - (cause === "unnoticed" ? 2 : 1);
    // Once the old certificate has expired, visitors have nothing left to lose.
    const wait =
      cause === "lasting"
        ? Math.max(DAY, (plan.old?.notAfter ?? Date.now() + YEAR) - Date.now())
        : doublings < 0
          ? 0
          : Math.min(DAY, FIRST_WAIT[cause] * 2 ** doublings);
    const from = Date.now();
    return {
      key,
      failures,
      from: iso(from),
      until: iso(from + wait),
      isLasting: cause === "lasting",
      error: error.toJSON(),
    };
  }

  /** The error to report in place of trying again, if the plan is held. */
  on(plan: Plan): CertctlError | undefined {
    const { hold } = plan.target.state ?? {};
    if (!hold || plan.isUrgent || hold.key !== this.#keyOf(plan)) return undefined;
    // A hold that begins in the future was written by a clock that was ahead.
    if (Date.now() >= Date.parse(hold.until) || Date.now() < Date.parse(hold.from) - MINUTE) return undefined;
    const what =
      plan.target.server.config.length > 0
        ? "the certificate or the configuration changes"
        : "the certificate changes";
    const until = hold.isLasting ? what : describeTime(Date.parse(hold.until));
    return amend(fromInfo(hold.error), [
      `That was on ${describeTime(Date.parse(hold.from))}. It is not tried again until ${until}.`,
    ]);
  }

  #keyOf({ files, edit, target: { state: _, awaitsEdit: _flags, ...settings } }: Plan): string {
    this.#configDigest ??= digestOf(
      this.#server
        .configFiles?.()
        .map(({ text }) => digestOf(text))
        .join() ?? "",
    );
    return digestOf(
      JSON.stringify([files.map(({ content }) => content), settings, Boolean(edit), this.#configDigest]),
    ).slice(0, 16);
  }
}
