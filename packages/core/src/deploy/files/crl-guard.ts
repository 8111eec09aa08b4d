import { readFileSync } from "node:fs";
import { join } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import { type Authority, idOf, loadAuthority } from "../../ca/authority.ts";
import { crlBundle } from "../../ca/crls.ts";
import { setbacksOf } from "../../ca/restore.ts";
import type { Context } from "../../context.ts";
import { casOf, type Target } from "../../model/binding.ts";
import { PRIVATE, replaceFile } from "../../store/durable.ts";
import { unlessMissing } from "../../system/failure.ts";
import { shellQuote } from "../../system/process.ts";
import type { Crl } from "../../x509/crl.ts";
import { readContents } from "../../x509/reader.ts";
import { digestOf } from "./installed-file.ts";

// A store that is restored from a backup forgets later revocations. The CRLs that the CA signed since then are
// evidence of them: the file at each target, and the copy that each host keeps of what it last deployed.
// This finds the evidence and keeps a deploy from overwriting it. `reconcile/lost-revocations.ts` acts on it.

const FOLDER = "deployed-crls";

/** A file with a CRL of the CA that knows more than the CA's record. */
export interface Evidence {
  path: string;
  crls: Crl[];
}

function keptPath({ home }: Context, ca: string): string {
  return join(home.location, FOLDER, `${encodeURIComponent(ca)}.pem`);
}

function readKept(context: Context, ca: string): Buffer | undefined {
  return unlessMissing(() => readFileSync(keptPath(context, ca)));
}

/** Parses the file only if it does not begin with the CA's current CRLs. */
function evidenceIn(ca: Authority, path: string, content: Buffer | undefined): Evidence | undefined {
  const current = ca.certificates.map((issuer) => ca.entry.data.crls[idOf(issuer)]?.pem ?? "").join("");
  if (!content || content.toString("latin1", 0, current.length) === current) return undefined;
  const crls = crlsIn(content, path);
  return setbacksOf(ca, crls).length > 0 ? { path, crls } : undefined;
}

/** A file that cannot be parsed proves nothing, and the deploy replaces it. */
function crlsIn(content: Buffer, path: string): Crl[] {
  try {
    return readContents(content, path).crls;
  } catch {
    return [];
  }
}

/** Each distinct CRL file of these targets that may have changed since it was deployed. */
function readChanged({ host }: Context, targets: readonly Target[]): Map<string, Buffer | undefined> {
  const deployed = new Map<string, (string | undefined)[]>();
  for (const { files, state } of targets)
    for (const { path } of files.filter(({ role }) => role === "crl"))
      if (!deployed.get(path)?.push(state?.digests[path])) deployed.set(path, [state?.digests[path]]);
  const read = (path: string) => {
    try {
      const content = !host.readLink(path) && host.stat(path)?.isFile() ? host.read(path) : undefined;
      return content && !deployed.get(path)?.includes(digestOf(content)) ? content : undefined;
    } catch {
      // The deploy reports a file that cannot be read.
      return undefined;
    }
  };
  return new Map([...deployed.keys()].map((path) => [path, read(path)]));
}

/** Searches the CA's CRL files among these targets, and the kept copy. It changes nothing. */
export async function findEvidence(
  context: Context,
  name: string,
  targets: readonly Target[],
): Promise<Evidence[]> {
  // Read first: what a concurrent deploy writes later could be newer than the CA as it is loaded here.
  const files = readChanged(
    context,
    targets.filter((target) => casOf(target).includes(name)),
  ).set(keptPath(context, name), readKept(context, name));
  const ca = [...files.values()].some(Boolean) ? await loadAuthority(context, name) : undefined;
  return [...files].flatMap(([path, content]) => (ca && evidenceIn(ca, path, content)) ?? []);
}

/** Why the CA's CRLs must not be deployed, unless it has learnt all that this evidence shows. */
export function refusalFor(ca: Authority, { path, crls }: Evidence): CertctlError | undefined {
  const setbacks = setbacksOf(ca, crls);
  if (setbacks.length === 0) return undefined;
  const lost = setbacks.flatMap((each) => each.lost.map(({ serial }) => serial));
  const fault =
    lost.length > 0
      ? `would undo the revocation of ${lost.slice(0, 3).join(", ")}${lost.length > 3 ? " and more" : ""}`
      : "is older than one that this host has deployed";
  const needsRootKey = setbacks.some(({ issuer, complete }) => !complete && !ca.hasKey(issuer));
  const key = ca.rootKeyState === "offline" ? " --root-key FILE" : " --passphrase-file FILE";
  return new CertctlError(
    "STORE_CONFLICT",
    `The stored CRL of the CA ${ca.name} ${fault}\nThe store seems to have been restored from a backup. The server keeps its files.`,
    {
      hint: `Put back what was lost, on this host: certctl ca crl --name ${shellQuote(ca.name)} --add ${shellQuote(path)}${needsRootKey ? key : ""}`,
    },
  );
}

export interface Guarded {
  ca: Authority;
  crls: string;
  /** Call it before the CRLs are deployed, so that no crash leaves a server with a CRL that is not kept. */
  keep(): Promise<void>;
}

/** A CA with its CRLs. Throws if they are older than the kept copy, or revoke less. */
export async function loadGuarded(context: Context, name: string): Promise<Guarded> {
  const path = keptPath(context, name);
  // Read first: what a concurrent deploy keeps later could be newer than the CA as it is loaded here.
  const kept = readKept(context, name);
  const ca = await loadAuthority(context, name);
  const crls = crlBundle(ca);
  const evidence = evidenceIn(ca, path, kept);
  if (evidence) throw refusalFor(ca, evidence);
  const replace = async () => {
    // If another deploy has kept its CRLs meanwhile, they may be newer than ours.
    const isSame = readKept(context, name)?.toString() === kept?.toString();
    await context.home.folder(FOLDER);
    await replaceFile(path, isSame ? crls : (await loadGuarded(context, name)).crls, PRIVATE);
  };
  const keep = async () =>
    kept?.toString() === crls ? undefined : context.home.withLock(`${FOLDER}=${name}`, replace);
  return { ca, crls, keep };
}
