import type { CaInitOptions } from "../api/authorities.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { AuthorityRecord, LedgerEntry } from "../model/authority.ts";
import { invalidOption } from "../system/failure.ts";
import { encryptKey } from "../x509/key-encryption.ts";
import { keyToPem, nearestKeyType } from "../x509/keys.ts";
import type { SigningCa } from "../x509/sign-certificate.ts";
import { Authority, checkNotLost, crlUrlOf, idOf, importedPage } from "./authority.ts";
import { withCrl } from "./crls.ts";
import { makeIntermediate, type NewCa } from "./hierarchy.ts";

/** A CA's record before it is stored. */
export interface Draft {
  data: AuthorityRecord;
  secrets: Record<string, string>;
}

/** The record of a CA that has only its root so far. */
export function draftOf(
  { certificate, key }: NewCa,
  { passphrase, crlUrl }: Pick<CaInitOptions, "passphrase" | "crlUrl">,
): Draft {
  if (passphrase === "") throw invalidOption("The passphrase is empty", "Give one, or leave it out.");
  return {
    data: { root: certificate.pem, intermediates: [], revoked: [], crls: {}, crlUrl: checkCrlUrl(crlUrl) },
    secrets: { [idOf(certificate)]: passphrase ? encryptKey(key, passphrase) : keyToPem(key) },
  };
}

/** Adds an issuing intermediate, with its CRL and a fresh one from the root. */
export async function withNewIntermediate({ data, secrets }: Draft, root: SigningCa): Promise<Draft> {
  const intermediate = await makeIntermediate(
    root,
    nearestKeyType(root.signer.publicKey),
    crlUrlOf(data.crlUrl ?? data.servedCrlUrl, root.certificate),
  );
  const { certificate, key } = intermediate;
  const extended = {
    ...data,
    intermediates: [{ certificate: certificate.pem, chain: [] }, ...data.intermediates],
  };
  return {
    data: await withCrl(await withCrl(extended, root), intermediate),
    secrets: { ...secrets, [idOf(certificate)]: keyToPem(key) },
  };
}

/** Stores a new CA in one write. Refuses the name of another CA, even of one whose record was lost. */
export function createAuthority(
  context: Context,
  name: string,
  draft: Draft,
  imported: LedgerEntry[] = [],
): Promise<Authority> {
  const { authorities, ledger } = context.records;
  return context.store.withLock(`ca=${name}`, async () => {
    if (await authorities.get(name)) {
      throw new CertctlError("ALREADY_EXISTS", `The CA ${name} already exists in ${context.store.location}`, {
        hint: "It is never overwritten. For a second CA, give a --name.",
      });
    }
    await checkNotLost(context, name);
    // The imported index is written first, replacing any that an interrupted import left. If we crash
    // here, it is ignored, since its CA does not exist.
    await ledger.delete(importedPage(name));
    if (imported.length > 0) await ledger.create(importedPage(name), { ca: name, entries: imported });
    return new Authority(context, await authorities.create(name, draft.data, draft.secrets));
  });
}

/** Without a final slash. It goes into every certificate, so it holds no password, query or fragment. */
export function checkCrlUrl(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname)
    return url.href.replace(/\/+$/, "");
  throw invalidOption(
    "The CRL address is not a plain http:// URL",
    "Give a folder, such as http://pki.corp.example/crl.",
  );
}
