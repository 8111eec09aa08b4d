import { existsSync, lstatSync, mkdirSync, readlinkSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { CertificateInfo } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { checkPair, contentFor, holdsKey } from "../deploy/files/material.ts";
import { STANDARD_FILES } from "../deploy/files-adapter.ts";
import { createFile, PRIVATE, PUBLIC, removeFile, settle, syncFolder } from "../store/durable.ts";
import { fileError } from "../system/failure.ts";
import { readUtf8 } from "../system/text.ts";
import { type CertificateEntry, materialOf } from "./certificates.ts";
import { findSuccessor } from "./revoked-versions.ts";

// `live/<name>` is a link to one of two folders, `archive/<name>=a` and `=b`. The idle one is rewritten and
// one rename turns the link, so the files change as one. They are a copy: the record is the truth.

const SLOTS = ["a", "b"];

function liveFolder(context: Context, name: string): string {
  return join(context.home.location, "live", name);
}

export function livePaths(context: Context, name: string, hasRoot: boolean): CertificateInfo["paths"] {
  const folder = liveFolder(context, name);
  return {
    cert: `${folder}/cert.pem`,
    chain: `${folder}/chain.pem`,
    fullchain: `${folder}/fullchain.pem`,
    key: `${folder}/privkey.pem`,
    ...(hasRoot && { ca: `${folder}/ca.pem` }),
  };
}

function filesOf(context: Context, entry: CertificateEntry) {
  const material = materialOf(context, entry);
  return STANDARD_FILES.flatMap(([name, role]) => {
    const content = contentFor(role, material);
    return content === undefined ? [] : { name, content, access: holdsKey(role) ? PRIVATE : PUBLIC };
  });
}

function isCurrent(context: Context, entry: CertificateEntry): boolean {
  const folder = liveFolder(context, entry.id);
  return filesOf(context, entry).every(({ name, content }) => {
    try {
      return readUtf8(`${folder}/${name}`) === content;
    } catch {
      // Publishing it anew fixes that, or says what is in the way.
      return false;
    }
  });
}

/**
 * Brings `live/<name>` up to date. The key is checked against the certificate, unless `isFresh` (just
 * issued).
 */
export async function syncLive(context: Context, known: CertificateEntry, isFresh = false): Promise<void> {
  if (!isFresh && isCurrent(context, known)) return;
  await context.home.withLock(`live=${known.id}`, async () => {
    const entry = await context.records.certificates.get(known.id, known);
    if (!entry || (existsSync(liveFolder(context, entry.id)) && isCurrent(context, entry))) return;
    // A server may read these files, and a restored store may hold the certificate that they replaced.
    if (await findSuccessor(context, entry, [livePaths(context, entry.id, false).cert])) return;
    if (!isFresh || entry !== known) checkPair(entry.id, materialOf(context, entry));
    await publish(context, entry);
  });
}

async function publish(context: Context, entry: CertificateEntry): Promise<void> {
  const [live, archive] = [await context.home.folder("live"), await context.home.folder("archive")];
  const link = join(live, entry.id);
  try {
    const before = lstatSync(link, { throwIfNoEntry: false });
    if (before && !before.isSymbolicLink()) {
      throw new CertctlError(
        "PATH_CONFLICT",
        `${link} should be a link, so that its files can change as one`,
        {
          hint: "A backup that follows links leaves it so. Move it away and run `certctl renew`, which makes it anew.",
        },
      );
    }
    const inUse = before && readlinkSync(link);
    const slot = `${entry.id}=${SLOTS.find((each) => !inUse?.endsWith(`=${each}`))}`;
    const folder = join(archive, slot);
    if (existsSync(folder)) rmSync(folder, { recursive: true });
    mkdirSync(folder, 0o700);
    const next = join(folder, ".link");
    const writes = filesOf(context, entry).map(({ name, content, access }) =>
      createFile(join(folder, name), content, access),
    );
    await settle([...writes, syncFolder(folder), syncFolder(archive)]);
    symlinkSync(join("..", "archive", slot), before ? next : link);
    if (before) renameSync(next, link);
    await syncFolder(live);
  } catch (error) {
    throw fileError("write", link, error);
  }
}

export function removeLive(context: Context, name: string): Promise<void> {
  return context.home.withLock(`live=${name}`, async () => {
    removeFile(liveFolder(context, name));
    for (const slot of SLOTS)
      rmSync(join(context.home.location, "archive", `${name}=${slot}`), { recursive: true, force: true });
  });
}

/** What every hook is told. The last two are certbot's, for the hooks that were written for it. */
export function hookEnvironment(
  context: Context,
  name: string,
  names: readonly string[],
): Record<string, string> {
  const [folder, list] = [liveFolder(context, name), names.join(" ")];
  return {
    CERTCTL_NAME: name,
    CERTCTL_NAMES: list,
    CERTCTL_LIVE: folder,
    RENEWED_LINEAGE: folder,
    RENEWED_DOMAINS: list,
  };
}
