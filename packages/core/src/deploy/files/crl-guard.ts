import { readFileSync } from "node:fs";
import { join } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import { type Authority, loadAuthority } from "../../ca/authority.ts";
import { crlBundle } from "../../ca/crls.ts";
import { setbacksOf } from "../../ca/restore.ts";
import type { Context } from "../../context.ts";
import { casOf, isRemoteCa } from "../../model/binding.ts";
import { PRIVATE, replaceFile } from "../../store/durable.ts";
import { unlessMissing } from "../../system/failure.ts";
import { shellQuote } from "../../system/process.ts";
import { readContents } from "../../x509/reader.ts";
import type { Deployment } from "../plan.ts";

// A store that is restored from a backup forgets later revocations. Each host therefore keeps the last CRLs
// that it deployed, outside the store. They show the loss, and being signed they can also make it good.

const FOLDER = "deployed-crls";

function pathFor({ home }: Context, ca: string): string {
  return join(home.location, FOLDER, `${encodeURIComponent(ca)}.pem`);
}

function readKept(context: Context, ca: string): string | undefined {
  return unlessMissing(() => readFileSync(pathFor(context, ca), "utf8"));
}

/** A CA with its CRLs. Throws if they are older than what this host has deployed, or revoke less. */
export async function loadGuarded(context: Context, name: string): Promise<{ ca: Authority; crls: string }> {
  // Read first: what a concurrent deploy keeps later could be newer than the CA as it is loaded here.
  const kept = readKept(context, name);
  const ca = await loadAuthority(context, name);
  const crls = crlBundle(ca);
  if (kept === undefined || kept === crls) return { ca, crls };
  const path = pathFor(context, name);
  const setbacks = setbacksOf(ca, readContents(kept, path).crls);
  if (setbacks.length === 0) return { ca, crls };
  const lost = setbacks.flatMap((each) => each.lost.map(({ serial }) => serial));
  const fault =
    lost.length > 0
      ? `would undo the revocation of ${lost.slice(0, 3).join(", ")}${lost.length > 3 ? " and more" : ""}`
      : "is older than one that this host has deployed";
  throw new CertctlError(
    "STORE_CONFLICT",
    `The stored CRL of the CA ${name} ${fault}\nThe store seems to have been restored from a backup. The server keeps its files.`,
    {
      hint: `Put back what was lost, on this host: certctl ca crl --name ${shellQuote(name)} --add ${shellQuote(path)}`,
    },
  );
}

/** Called before the deploy, so that no crash leaves a server with a CRL that is not kept. */
export async function keepCrls(context: Context, deployments: readonly Deployment[]): Promise<void> {
  const wanted = new Set(deployments.flatMap(({ target, material }) => (material.crls ? casOf(target) : [])));
  for (const name of wanted) {
    // The record of a CA on another host is in the home already, and is its own guard.
    if (isRemoteCa(name) || readKept(context, name) === crlBundle(await loadAuthority(context, name)))
      continue;
    await context.home.withLock(`${FOLDER}=${name}`, async () => {
      // Loaded again under the lock, so that a slower deploy never replaces newer CRLs with its own.
      const latest = await loadGuarded(context, name);
      await context.home.folder(FOLDER);
      await replaceFile(pathFor(context, name), latest.crls, PRIVATE);
    });
  }
}
