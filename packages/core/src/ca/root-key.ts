import type { KeyObject } from "node:crypto";
import { lstatSync } from "node:fs";
import { resolve } from "node:path";
import type { CaInfo, CaOfflineOptions, RootKeyAccess } from "../api/authorities.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { PRIVATE, replaceFile } from "../store/durable.ts";
import { readInput } from "../system/input.ts";
import { matchesKey } from "../x509/certificate.ts";
import { encryptKey } from "../x509/key-encryption.ts";
import { readKey } from "../x509/reader.ts";
import { checkCanSign } from "../x509/signature.ts";
import { Authority, changeAuthority, idOf, loadAuthority } from "./authority.ts";

/** The root's key, from the store or from the file that holds it while it is offline. */
export function unlockRoot(ca: Authority, { rootKey, passphrase }: RootKeyAccess): KeyObject {
  const stored = ca.entry.secrets[idOf(ca.root)];
  if (ca.hasKey(ca.root)) return ca.keyOf(ca.root);
  const input = rootKey === undefined ? stored : readInput(rootKey);
  if (input === undefined) {
    throw new CertctlError(
      "CA_ROOT_KEY_REQUIRED",
      `This needs the root key of the CA ${ca.name}, which is offline`,
      {
        hint: "Fetch it, and give its file with --root-key.",
      },
    );
  }
  const source = rootKey ?? `the root of the CA ${ca.name}`;
  const key = readKey(input, source, passphrase);
  checkCanSign(key, source);
  if (matchesKey(ca.root, key)) return key;
  throw new CertctlError(
    "KEY_MISMATCH",
    `${rootKey ?? "The stored key"} is not the root key of the CA ${ca.name}`,
    {
      hint: "Give the file that `certctl ca offline` wrote for this CA.",
    },
  );
}

/** Moves the root's key out of the store. It is dropped there only once the file is on disk and reads back. */
export async function takeRootOffline(context: Context, options: CaOfflineOptions): Promise<CaInfo> {
  const out = resolve(options.out);
  return changeAuthority(context, (await loadAuthority(context, options.name)).name, async (ca) => {
    const { [idOf(ca.root)]: stored, ...secrets } = ca.entry.secrets;
    if (stored === undefined) {
      throw new CertctlError("NOT_FOUND", `The root key of the CA ${ca.name} is offline already`, {
        hint: "There is nothing to do.",
      });
    }
    if (ca.intermediates.length === 0) {
      throw new CertctlError(
        "CA_REFUSED",
        `The root of the CA ${ca.name} issues directly, so its key is needed daily`,
        {
          hint: "Make a new CA with `certctl ca init --name`, whose root can go offline.",
        },
      );
    }
    // An encrypted key keeps its passphrase. Whoever believed in another would find out years too late.
    if (options.passphrase !== undefined) unlockRoot(ca, { passphrase: options.passphrase });
    const pem =
      options.passphrase && ca.hasKey(ca.root) ? encryptKey(ca.keyOf(ca.root), options.passphrase) : stored;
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
