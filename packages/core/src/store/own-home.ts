import { CertctlError } from "../api/errors.ts";
import { liveHost } from "../host/live.ts";
import { accountOf } from "../host/trust.ts";
import { shellLine } from "../system/process.ts";

/** A home's records hold commands, so running on another user's would run theirs, and ours would lock them out. */
export function othersHome(home: string, uid: number): CertctlError {
  const user = accountOf(liveHost, 2, String(uid))?.[0] ?? `#${uid}`;
  const asThem = shellLine("sudo", "-u", user, "certctl", "--home", home);
  const takeOver = shellLine("chown", "-R", `${process.geteuid?.()}:${process.getegid?.()}`, home);
  return new CertctlError(
    "UNTRUSTED",
    `The home ${home} has records of the user ${user}, who could have certctl run any command`,
    {
      hint: `Run it as that user: ${asThem} COMMAND\nOr read the hooks in it, and take it over: ${takeOver}`,
    },
  );
}
