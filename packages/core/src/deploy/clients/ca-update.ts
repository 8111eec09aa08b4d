import { CertctlError } from "../../api/errors.ts";
import { type Context, serverLabel } from "../../context.ts";
import type { Host } from "../../host/host.ts";
import { casOf, type Target } from "../../model/binding.ts";
import type { Reader, Server } from "../../seams/adapter.ts";
import type { Gate } from "../../seams/gate.ts";
import { amend, toCertctlError } from "../../system/failure.ts";
import { digestOf, examine, holds } from "../files/installed-file.ts";
import { tendedFiles } from "../files/material.ts";
import { readableBy } from "../files/readable.ts";
import { Staging } from "../files/staging.ts";
import type { Destination, PlannedFile } from "../plan.ts";
import type { Stuck } from "../recovery.ts";
import { brokenConfig } from "../server.ts";
import { type CaMaterial, caFileContent, markerFor } from "./ca-files.ts";
import { pathOf } from "./gates.ts";
import type { TrustedCas } from "./trusted-ca.ts";

// The CA bundles and CRL files of one server: what they should hold, and writing them. They only move forward.
// A file goes back only when the server's own check refuses it, and so before the server has seen it.

/** One file, which many targets may share. */
export interface CaFile extends PlannedFile {
  keepers: [Destination, ...Destination[]];
}

export interface CaFiles {
  files: CaFile[];
  /** The targets for whose files nothing could be planned. */
  errors: Map<Destination, CertctlError>;
}

/** `gates` is undefined when the server's configuration is out of our sight. */
export async function planCaFiles(
  host: Host,
  holders: readonly Destination[],
  cas: TrustedCas,
  { gates, reader, stuck }: { gates?: readonly Gate[]; reader?: Reader; stuck: readonly Stuck[] },
): Promise<CaFiles> {
  const keepersByPath = new Map<string, CaFile["keepers"]>();
  for (const holder of holders)
    for (const { path } of tendedFiles(holder.target))
      if (!keepersByPath.get(path)?.push(holder)) keepersByPath.set(path, [holder]);
  const ends = new Set(gates?.flatMap(({ sessions }) => sessions?.endedBy ?? []));
  const endsSessions = new Set([...ends].map((path) => host.realPath(path)));

  const planOne = async (path: string, keepers: CaFile["keepers"]): Promise<CaFile> => {
    const obstacle = stuck.find(({ paths }) => paths.includes(path));
    if (obstacle) throw obstacle.error;
    const { target } = keepers.find((each) => pathOf(each.target, "crl")) ?? keepers[0];
    const role = pathOf(target, "crl") === path ? "crl" : "ca-bundle";
    const file = readableBy(host, reader, examine({ path, role }, target), target);
    const trusted = await Promise.all(casOf(target).map((name) => cas.get(name)));
    const isRevoking = (await Promise.all(trusted.map((ca) => ca.hasRevokedClients()))).includes(true);
    const material = await cas.filesFor(target);
    // The CRL may be another target's, on a server that we can read.
    const isMarked =
      role === "ca-bundle" &&
      isRevoking &&
      (gates ? endsSessions.has(host.realPath(path)) : mayHaveSessions(target, material));
    const marker = isMarked
      ? await markerFor(file, material.crls ?? trusted.map((ca) => ca.revocations).join())
      : undefined;
    const loaded = keepers.map((each) => each.target.state?.digests[path]);
    const onDisk = digestOf(file.old?.content ?? "");
    const content = caFileContent(
      file,
      material,
      loaded.find((each) => each === onDisk),
      marker,
    );
    const [changed, digest] = [!holds(file, content), digestOf(content)];
    return { ...file, content, changed, stale: changed || loaded.some((each) => each !== digest), keepers };
  };
  const planned: CaFiles = { files: [], errors: new Map() };
  for (const [path, keepers] of keepersByPath)
    await planOne(path, keepers).then(
      (file) => planned.files.push(file),
      (error) => keepers.forEach((each) => void planned.errors.set(each, toCertctlError(error))),
    );
  // A CA in the bundle without its CRL would lock its clients out.
  return {
    ...planned,
    files: planned.files.filter(({ keepers }) => !keepers.some((each) => planned.errors.has(each))),
  };
}

/** A server that we reload and cannot read may be an nginx. It needs no marker while it has these very files. */
function mayHaveSessions(target: Target, { caBundle = "", crls }: CaMaterial): boolean {
  if (crls === undefined || target.reloadCmd === undefined) return false;
  const has = (role: "ca-bundle" | "crl", content: string) =>
    target.state?.digests[pathOf(target, role) ?? ""] === digestOf(content);
  return !has("ca-bundle", caBundle) || !has("crl", crls);
}

/** Puts the changed files on disk. Throws if the server could not load them, or must not be asked to. */
export async function writeCaFiles(
  context: Context,
  server: Server,
  files: readonly CaFile[],
): Promise<void> {
  const [first] = files;
  if (!first) return;
  const { target } = first.keepers[0];
  const plans = files.map((file) => ({ ...file.keepers[0], files: [file] }));
  const staging = new Staging(context, plans);
  await context.home.withLock(staging.id, async () => {
    await staging.begin();
    try {
      const failures: unknown[] = [];
      await staging.applyAll(plans, (_plan, error) => failures.push(error));
      const problem = failures.length === 0 && (await server.check());
      if (problem === undefined) return;
      await staging.keepOnly([]);
      if (!problem) throw failures[0];
      if (!(await server.check())) {
        const message = `${serverLabel(context, target)} refuses the new files\n${problem.output}\nThe old files are in place.`;
        const hint = "It was not reloaded with them. Fix the cause and run `certctl renew`.";
        throw new CertctlError("CONFIG_REJECTED", message, { hint });
      }
      // It was broken before. Whoever mends and reloads it then loads the new files too.
      await staging.keepOnly(plans);
      const hint = "The new CA files are on disk. Fix the configuration and run `certctl renew`.";
      throw amend(brokenConfig(context, target, problem), [], hint);
    } finally {
      await staging.commit();
    }
  });
}
