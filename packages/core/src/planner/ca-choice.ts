import { isKnownCa, resolveDirectory } from "../acme/directories.ts";
import { loadAuthority } from "../ca/authority.ts";
import type { Context } from "../context.ts";
import { isCaFile } from "../deploy/files/material.ts";
import { acmeSettingsOf } from "../issuers/acme/kind.ts";
import type { Access } from "../issuers/acme/published.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { casOf, isRemoteCa, type Target, withCas } from "../model/binding.ts";
import type { Request } from "../model/certificate.ts";
import { loadRemoteCa, refreshRemoteCa } from "../reconcile/remote-cas.ts";
import { amend, throwIfAborted, toCertctlError } from "../system/failure.ts";

// Which CAs supply a target's CA files: its bundle and CRLs.

interface Given {
  /** For the certificate's own ACME directory. `issue` stores them only once it orders. */
  ownRoots?: string[];
  /** For the directories that the target names. */
  roots?: string[];
  signal?: AbortSignal;
}

/** The one spelling in which a CA is stored with a target. Without a name, it is the store's default CA. */
export async function spellCa(context: Context, given: string | undefined): Promise<string> {
  return given !== undefined && isRemoteCa(given)
    ? resolveDirectory(given)
    : (await loadAuthority(context, given)).name;
}

/** The target with its CAs, if it has such files. Those on other hosts are fetched from. */
export async function withAuthority(
  context: Context,
  target: Target,
  request: Request,
  { ownRoots, roots, signal }: Given,
): Promise<Target> {
  if (!target.files.some(({ role }) => isCaFile(role))) return withCas(target, []);
  const own = acmeSettingsOf(request)?.directory;
  const ownAccess = { roots: roots ?? ownRoots, signal };
  const wanted = target.ca === undefined ? [await defaultCa(context, request, ownAccess)] : casOf(target);
  const cas = [...new Set(await Promise.all(wanted.map((each) => spellCa(context, each))))];
  for (const url of cas.filter(isRemoteCa))
    await fetchNow(context, url, url === own ? ownAccess : { roots, signal });
  return withCas(target, cas);
}

async function defaultCa(context: Context, request: Request, access: Access): Promise<string | undefined> {
  const directory = acmeSettingsOf(request)?.directory;
  if (!directory || isKnownCa(directory)) return sourceOf(request).authority;
  const { publishesCaFiles } = await import("../issuers/acme/published.ts");
  try {
    return (await publishesCaFiles(context, directory, access)) ? directory : undefined;
  } catch (error) {
    // To guess would be to let in the clients of a CA that the user may not have meant.
    throw amend(toCertctlError(error), [
      "It is asked whether it supplies the CA files. --ca names another CA for those.",
    ]);
  }
}

/** A CA that this host has fetched from before may be down. */
async function fetchNow(context: Context, url: string, access: Access): Promise<void> {
  try {
    await refreshRemoteCa(context, url, access);
  } catch (cause) {
    throwIfAborted(access.signal);
    const { code, message, hint } = toCertctlError(cause);
    if (code !== "ACME_UNREACHABLE") throw cause;
    await loadRemoteCa(context, url).catch(() => Promise.reject(cause));
    return context.emit({
      type: "warning",
      message: `${message}\nIts files are used as they were last fetched.`,
      hint,
    });
  }
  if (access.roots)
    await (await import("../issuers/acme/connections.ts")).rememberRoots(context, url, access.roots);
}
