import { lstatSync } from "node:fs";
import { resolve } from "node:path";
import type { CaInfo, CaOfflineOptions } from "../../api/authorities.ts";
import { CertctlError } from "../../api/errors.ts";
import { Authority, changeAuthority, idOf, loadAuthority } from "../../ca/authority.ts";
import type { Context } from "../../context.ts";
import { PRIVATE, replaceFile } from "../../store/durable.ts";
import { caRefused } from "../../system/failure.ts";
import { readInput } from "../../system/input.ts";

/** Moves the root's key out of the store. It is dropped there only once the file is on disk and reads back. */
export async function takeRootOffline(context: Context, options: CaOfflineOptions): Promise<CaInfo> {
  const out = resolve(options.out);
  return changeAuthority(context, (await loadAuthority(context, options.name)).name, async (ca) => {
    const { [idOf(ca.root)]: stored, ...secrets } = ca.entry.secrets;
    if (stored === undefined) {
      throw new CertctlError(
        "NOT_FOUND",
        `The root key of the CA ${ca.name} is ${ca.isExternal(ca.root) ? "behind a signer" : "offline"} already`,
        { hint: "There is nothing to do." },
      );
    }
    if (ca.intermediates.length === 0) {
      throw caRefused(
        `The root of the CA ${ca.name} issues directly, so its key is needed daily`,
        "Make a new CA with `certctl ca init --name`, whose root can go offline.",
      );
    }
    // A key that is already encrypted keeps its passphrase. Refuse a different one now, or the user
    // would find out only when the key is next needed, years from now.
    if (options.passphrase !== undefined) ca.signerFor(ca.root, { passphrase: options.passphrase });
    const pem =
      options.passphrase && ca.hasKey(ca.root) ? ca.encryptedKey(ca.root, options.passphrase) : stored;
    await replaceFile(out, pem, PRIVATE, () => {
      if (!lstatSync(out, { throwIfNoEntry: false })) return;
      throw new CertctlError("ALREADY_EXISTS", `${out} exists, and may be another key`, {
        hint: "Give --out a new path.",
      });
    });
    if (readInput(out).toString() !== pem) {
      throw new CertctlError("IO", `${out} does not read back as it was written`, {
        hint: "The key is still stored. Try another disk.",
      });
    }
    return new Authority(
      context,
      await context.records.authorities.save({ ...ca.entry, secrets }),
    ).describe();
  });
}
