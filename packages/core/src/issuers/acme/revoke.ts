import type { KeyObject } from "node:crypto";
import type { Credentials } from "../../acme/jws.ts";
import { badReply, problemType } from "../../acme/problems.ts";
import type { RevokeOptions } from "../../api/certificates.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Context } from "../../context.ts";
import type { Version } from "../../model/certificate.ts";
import { amend } from "../../system/failure.ts";
import { certificateFromPem } from "../../x509/certificate.ts";
import { checkReason, REASONS } from "../../x509/crl.ts";
import { doubtsAccount, openAccount, withAccountLock } from "./account.ts";
import { withClient } from "./connections.ts";

/**
 * RFC 8555 §7.6. Let's Encrypt takes a request that the certificate's key signs as proof that the key has
 * leaked, and revokes every certificate with that key. So the key signs only when that is meant.
 */
export function revokeAtCa(
  directory: string,
  context: Context,
  version: Version,
  key: KeyObject,
  options: RevokeOptions,
): Promise<void> {
  const { withKey, signal } = options;
  const certificate = certificateFromPem(version.certificate);
  const reason = checkReason(options.reason);
  return withClient(context, directory, signal, async (client) => {
    const { revokeCert } = await client.directory();
    if (!revokeCert) throw badReply(client.name, "offers no way to revoke");
    const payload = {
      certificate: certificate.der.toString("base64url"),
      reason: REASONS.indexOf(reason) || undefined,
    };
    const ask = async (signer: Credentials) => {
      await client
        .post(signer, revokeCert, payload, () => true)
        .catch((error) => {
          if (problemType(error) !== "alreadyRevoked") throw error;
        });
    };
    if (withKey || reason === "keyCompromise") return ask({ key });
    const account = await withAccountLock(context, { ...client, account: version.account }, async (entry) =>
      entry?.data.url ? openAccount(context, client, entry) : undefined,
    );
    const hint =
      "If its account is gone, add --with-key. The CA may then revoke every certificate that has this key.";
    if (!account)
      throw new CertctlError(
        "ACME_REFUSED",
        `There is no account at ${client.name} to ask for the revocation`,
        { hint },
      );
    return ask(account).catch((error) => {
      throw error instanceof CertctlError && doubtsAccount(error) ? amend(error, [], hint) : error;
    });
  });
}
