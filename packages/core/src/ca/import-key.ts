import type { KeyObject } from "node:crypto";
import type { CaImportOptions } from "../api/authorities.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { invalidOption } from "../system/failure.ts";
import { readInput } from "../system/input.ts";
import { type Certificate, labelOf, matchesKey, namesAsIssuer } from "../x509/certificate.ts";
import { publicKeyOf } from "../x509/keys.ts";
import { readCertificates, readContents, readKey, readKeyFile } from "../x509/reader.ts";
import type { SigningCa } from "../x509/sign-certificate.ts";
import { checkCanSign } from "../x509/signature.ts";
import { keySigner } from "../x509/signer.ts";
import { commandSigner, trySigner } from "./command-signer.ts";

/** The CA certificate that is being imported, with the means to sign as it. */
export interface Imported extends SigningCa {
  /** All the certificates that came in its file. */
  pool: Certificate[];
  /** Undefined when it is behind a signer, or stored already. */
  key?: KeyObject;
  wasEncrypted?: boolean;
  /** The name under which `ca request` made its key. */
  requested?: string;
}

/**
 * Finds the key: behind --signer, in --key, in the certificate's own file, from `ca request`, or, for a
 * certificate that was renewed, with `known`.
 */
export async function findKey(
  context: Context,
  options: CaImportOptions,
  known: (certificate: Certificate) => Promise<SigningCa["signer"] | undefined>,
): Promise<Imported> {
  const { cert, signer: command, passphrase } = options;
  if (command !== undefined && (options.key !== undefined || !command.trim()))
    throw invalidOption("A CA has either a key or a signer", "Give --key a file, or --signer a command.");
  const bytes = readInput(cert);
  const contents = readContents(bytes, cert);
  const archive = contents.pkcs12 && (await import("../x509/pkcs12.ts")).openPkcs12(bytes, cert, passphrase);
  const pool = archive ? archive.certificates : readCertificates(bytes, cert);
  const lowest =
    pool.find((each) => !pool.some((other) => other !== each && namesAsIssuer(other, each))) ?? pool[0];

  if (command !== undefined && lowest) {
    const signer = commandSigner(publicKeyOf(lowest), labelOf(lowest.subject), async () => ({ command }));
    await trySigner(signer);
    return { certificate: lowest, signer, pool };
  }
  const withKey = (key: KeyObject, source: string): Imported | undefined => {
    const certificate = pool.find((each) => matchesKey(each, key));
    if (certificate) checkCanSign(key, source);
    return certificate && { certificate, signer: keySigner(key), key, pool };
  };
  const file =
    options.key === undefined ? contents.keys[0] : readKeyFile(readInput(options.key), options.key);
  // A Java keystore may hold the keys of servers beside the CA's.
  const ofCa = (each: KeyObject) => pool.some((one) => one.isCa && matchesKey(one, each));
  const key = file?.open(passphrase) ?? archive?.keys.find(ofCa) ?? archive?.keys[0];
  if (key) {
    const found = withKey(key, options.key ?? cert);
    if (found) return { ...found, wasEncrypted: file ? file.encrypted : Boolean(passphrase) };
    throw new CertctlError(
      "KEY_MISMATCH",
      `${options.key ?? "Its key"} is not the key of the certificate in ${cert}`,
      { hint: "Give the CA's own certificate and key." },
    );
  }
  const { caRequests } = context.records;
  for await (const request of caRequests.all()) {
    const found = withKey(readKey(caRequests.secret(request, "key"), "The requested key"), "the store");
    if (found) return { ...found, requested: request.id };
  }
  const signer = lowest && (await known(lowest));
  if (lowest && signer) return { certificate: lowest, signer, pool };
  throw invalidOption(
    `There is no key for the certificate in ${cert}`,
    "Give --key or --signer, or the certificate that was made from the CSR of `certctl ca request`.",
  );
}
