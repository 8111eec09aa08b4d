import { readFileSync } from "node:fs";
import { join } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import { type Authority, idOf, loadAuthority } from "../../ca/authority.ts";
import { crlBundle } from "../../ca/crls.ts";
import { setbacksOf } from "../../ca/restore.ts";
import type { Context } from "../../context.ts";
import type { AuthorityRecord } from "../../model/authority.ts";
import { casOf, isRemoteCa, type Target } from "../../model/binding.ts";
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
  /** An earlier search by this process has found it too. */
  isKnown?: boolean;
}

/** What one open certctl remembers of a CA. */
interface Memory {
  /** By path, from the last search of each file. */
  evidence: Map<string, Evidence>;
  /** A file's content that held nothing new for this record, and so holds nothing new for its successors. */
  sound?: { content: Buffer; record: AuthorityRecord };
}

const MEMORIES = new WeakMap<Context["records"], Map<string, Memory>>();

function memoryOf({ records }: Context, name: string): Memory {
  const all = MEMORIES.get(records) ?? new Map<string, Memory>();
  const memory = all.get(name) ?? { evidence: new Map() };
  MEMORIES.set(records, all.set(name, memory));
  return memory;
}

function keptPath({ home }: Context, ca: string): string {
  return join(home.location, FOLDER, `${encodeURIComponent(ca)}.pem`);
}

function readKept(context: Context, ca: string): Buffer | undefined {
  return unlessMissing(() => readFileSync(keptPath(context, ca)));
}

function succeeds(later: AuthorityRecord, earlier: AuthorityRecord): boolean {
  return (
    Object.entries(earlier.crls).every(([id, { number }]) => (later.crls[id]?.number ?? -1) >= number) &&
    earlier.revoked.every(({ serial }, index) => later.revoked[index]?.serial === serial)
  );
}

/** Parses the file only if it is neither the CA's current CRLs nor ones that this process has seen it sign. */
function evidenceIn(ca: Authority, memory: Memory, path: string, content: Buffer): Evidence | undefined {
  const record = ca.entry.data;
  const { sound } = memory;
  if (sound?.content.equals(content) && (sound.record === record || succeeds(record, sound.record)))
    return undefined;
  const current = ca.certificates.map((issuer) => record.crls[idOf(issuer)]?.pem ?? "").join("");
  const isCurrent = content.toString("latin1", 0, current.length) === current;
  const crls = isCurrent ? [] : crlsIn(content, path);
  if (setbacksOf(ca, crls).length > 0) return { path, crls };
  memory.sound = { content, record };
  return undefined;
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
      const content = host.stat(path)?.isFile() ? host.read(path) : undefined;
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
  const memory = memoryOf(context, name);
  // Read first: what a concurrent deploy writes later could be newer than the CA as it is loaded here.
  const files = readChanged(
    context,
    targets.filter((target) => casOf(target).includes(name)),
  ).set(keptPath(context, name), readKept(context, name));
  const ca = [...files.values()].some(Boolean) ? await loadAuthority(context, name) : undefined;
  const found: Evidence[] = [];
  for (const [path, content] of files) {
    const evidence = ca && content && evidenceIn(ca, memory, path, content);
    const isKnown = memory.evidence.delete(path);
    if (!evidence) continue;
    memory.evidence.set(path, evidence);
    found.push({ ...evidence, isKnown });
  }
  return found;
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

/** A CA with its CRLs. Throws if they are older than the kept copy or a file that was searched, or revoke less. */
export async function loadGuarded(context: Context, name: string): Promise<{ ca: Authority; crls: string }> {
  const memory = memoryOf(context, name);
  const kept = readKept(context, name);
  const ca = await loadAuthority(context, name);
  const crls = crlBundle(ca);
  const path = keptPath(context, name);
  for (const evidence of [kept && evidenceIn(ca, memory, path, kept), ...memory.evidence.values()]) {
    const refusal = evidence && refusalFor(ca, evidence);
    if (refusal) throw refusal;
    if (evidence) memory.evidence.delete(evidence.path);
  }
  return { ca, crls };
}

/** Called with the CAs' names before their CRLs are deployed, so that no crash leaves a server with a CRL that is not kept. */
export async function keepCrls(context: Context, names: readonly string[]): Promise<void> {
  // The record of a CA on another host is in the home already, and is its own guard.
  for (const name of new Set(names.filter((each) => !isRemoteCa(each)))) {
    if (readKept(context, name)?.toString() === crlBundle(await loadAuthority(context, name))) continue;
    await context.home.withLock(`${FOLDER}=${name}`, async () => {
      // Loaded again under the lock, so that a slower deploy never replaces newer CRLs with its own.
      const latest = await loadGuarded(context, name);
      await context.home.folder(FOLDER);
      await replaceFile(keptPath(context, name), latest.crls, PRIVATE);
    });
  }
}
