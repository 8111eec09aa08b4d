import type { KeyObject } from "node:crypto";
import type { RootKeyAccess } from "../api/authorities.ts";
import { CertctlError } from "../api/errors.ts";
import { readInput } from "../system/input.ts";
import { type Certificate, matchesKey } from "../x509/certificate.ts";
import { readKey } from "../x509/reader.ts";
import { checkCanSign } from "../x509/signature.ts";

/** Reads a root key that needs a person's help: it is encrypted in the store, or offline in a file. */
export function unlockRootKey(
  ca: { name: string; root: Certificate },
  stored: string | undefined,
  { rootKey, passphrase }: RootKeyAccess,
): KeyObject {
  const input = rootKey === undefined ? stored : readInput(rootKey);
  if (input === undefined) {
    throw new CertctlError(
      "CA_ROOT_KEY_REQUIRED",
      `This needs the root key of the CA ${ca.name}, which is offline`,
      { hint: "Fetch it, and give its file with --root-key." },
    );
  }
  const source = rootKey ?? `the root of the CA ${ca.name}`;
  const key = readKey(input, source, passphrase);
  checkCanSign(key, source);
  if (matchesKey(ca.root, key)) return key;
  throw new CertctlError(
    "KEY_MISMATCH",
    `${rootKey ?? "The stored key"} is not the root key of the CA ${ca.name}`,
    { hint: "Give the file that `certctl ca offline` wrote for this CA." },
  );
}
