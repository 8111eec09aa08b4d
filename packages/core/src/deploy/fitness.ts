import { CertctlError } from "../api/errors.ts";
import type { Target } from "../model/binding.ts";
import type { CertificateOutline, Usage } from "../seams/adapter.ts";
import { shellQuote } from "../system/process.ts";

// Whether a certificate's use and kind of key suit a target, and how to get one that does.

/** Clients refuse a server whose certificate is not for servers (RFC 5280 §4.2.1.12). Our probes ask no such thing. */
export function isWrongUse({ forServers }: CertificateOutline, { isPresented, listeners }: Usage): boolean {
  return !forServers && (isPresented === true || listeners.length > 0);
}

/** Refuses a certificate that a server would load without complaint, and that would cost it clients. */
export function checkFitness(outline: CertificateOutline, target: Target, usage: Usage): void {
  const path = target.files[0]?.path;
  if (isWrongUse(outline, usage))
    throw new CertctlError(
      "PATH_CONFLICT",
      `A server presents ${path}, and clients would refuse this certificate there: it is not for servers`,
      {
        hint: outline.isBought
          ? "Ask the vendor for one with the serverAuth usage. To keep this one for a client, import it under another --name."
          : "Keep a server certificate there, and give the client certificate another --name and files of its own.",
      },
    );
  if (usage.twin && target.state?.serial)
    throw new CertctlError(
      "PATH_CONFLICT",
      `With a ${outline.keyType} key, ${path} would hold the same kind of key as ${usage.twin}, and one would hide the other`,
      {
        hint: `A site shows one certificate for each kind of key. Keep the kind that it has, or first take ${usage.twin} out of the configuration.`,
      },
    );
}

/** How to get the certificate with another key, to end a sentence. */
export function withKeyType({ name, names, isBought }: CertificateOutline, keyType: string): string {
  if (!isBought) return `issue it again with --key-type ${keyType}`;
  const words = [...names, "--name", name, "--key-type", keyType].map(shellQuote);
  return `give the vendor the CSR from \`certctl request ${words.join(" ")}\` and import its answer`;
}

export function cipherHint(outline: CertificateOutline): string {
  const other = withKeyType(outline, outline.keyType.startsWith("rsa") ? "p256" : "rsa2048");
  return `The server's ciphers do not fit a ${outline.keyType} key. Add some that do, or ${other}.`;
}
