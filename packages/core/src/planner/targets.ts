import { resolve } from "node:path";
import type { IssueOptions } from "../api/certificates.ts";
import type { InstallOptions } from "../api/targets.ts";
import { adapterFor, type Context } from "../context.ts";
import { withLiveFiles } from "../deploy/files/certbot-files.ts";
import { isCaFile } from "../deploy/files/material.ts";
import { PathOwners } from "../deploy/files/path-owners.ts";
import { awaitEdits, withDeployLock } from "../deploy/locks.ts";
import type { Preflight } from "../deploy/preflight.ts";
import { findUnfinished, obstacleTo, recoverFiles, type Stuck } from "../deploy/recovery.ts";
import { locateTarget } from "../deploy/target.ts";
import type { Host } from "../host/host.ts";
import { readRoots } from "../issuers/acme/options.ts";
import {
  type Binding,
  differences,
  isSameTarget,
  type Target,
  type TargetChanges,
} from "../model/binding.ts";
import type { Request } from "../model/certificate.ts";
import { outlineOf } from "../reconcile/certificates.ts";
import { TargetCheck } from "../reconcile/dry-run.ts";
import { recoverRevocations } from "../reconcile/lost-revocations.ts";
import type { CertificateOutline } from "../seams/adapter.ts";
import type { EditWishes } from "../seams/edit.ts";
import { covers } from "../x509/names.ts";
import { withAuthority } from "./ca-choice.ts";
import { checkCiphers } from "./ciphers.ts";
import { withContainer } from "./containers.ts";
import { checkOwnServer, type Edit, makeOffer, type Offer, requireConsent, wishesFor } from "./edits.ts";
import { isPlainDomain, reportOtherNames } from "./other-names.ts";
import { refuseStaging } from "./staging-guard.ts";

export interface Prepared extends TargetChanges {
  /** What was found at each added target. */
  preflights: Map<Target, Preflight>;
  /** The edits that the user has agreed to. */
  edits: Map<Target, Edit>;
  /** The binding, if it was read for these checks. */
  before?: Binding;
}

/** What the certificates of one run share while they are checked. */
export interface SharedChecks {
  check: TargetCheck;
  owners: PathOwners;
  /** The deploys that were interrupted and are not undone. */
  stuck: readonly Stuck[];
  /** Set for `apply`, which states each target whole. With `prunes`, a CA or CRL file that is not named again is no longer kept. `names` are those of all its entries. */
  whole?: { prunes: boolean; names?: string[] };
  dryRun?: boolean;
}

export async function sharedChecks(
  context: Context,
  dryRun = false,
  signal?: AbortSignal,
): Promise<SharedChecks> {
  await awaitEdits(context, signal);
  if (!dryRun) await recoverRevocations(context);
  const stuck = await (dryRun ? findUnfinished : recoverFiles)(context);
  return { check: new TargetCheck(context), owners: await PathOwners.read(context), stuck, dryRun };
}

interface TargetOptions {
  shared?: SharedChecks;
  signal?: AbortSignal;
  /** What `issue` was given for the TLS certificate of the ACME directory. */
  roots?: string[];
  /** HTTP-01 challenges are to pass through the first of the servers. */
  needsRoute?: boolean;
  /** The server has to be loaded, and so needs a placeholder, before the certificate can be had. */
  ordersThroughServer?: boolean;
  unrouted?: string[];
  addNames?: IssueOptions["addNames"];
  /** Refuse a new target whose ciphers do not fit the key, rather than leave that to the handshake. */
  checksCiphers?: boolean;
}

/** One certificate, while its targets are prepared. */
interface Subject extends TargetOptions {
  shared: SharedChecks;
  outline: CertificateOutline;
  existing: readonly Target[];
}

/** Finds each target's files and checks that a deploy there could succeed. */
export async function prepareTargets(
  context: Context,
  name: string,
  request: Request,
  list: readonly InstallOptions[],
  given: TargetOptions,
): Promise<Prepared> {
  const { signal, shared = await sharedChecks(context, false, signal), roots: ownRoots } = given;
  const before = (await context.records.bindings.get(name))?.data;
  const subject = { ...given, shared, outline: outlineOf(name, request), existing: before?.targets ?? [] };
  const { outline, existing } = subject;
  const prepared: Prepared = { added: [], dropped: [], preflights: new Map(), edits: new Map(), before };
  const offers: [Target, Offer, InstallOptions][] = [];
  for (const [index, asked] of list.entries()) {
    const options = await withContainer(context, asked, shared.whole ? [] : existing);
    const { located, offer } = await place(context, subject, options, index === 0);
    const roots = options.directoryCa === undefined ? undefined : readRoots(options.directoryCa);
    const whole = withLiveFiles(context.host, located, [...existing, ...prepared.added]);
    const target = {
      ...(await withAuthority(context, whole, request, { ownRoots, roots, signal })),
      awaitsEdit: offer && flagsFor(options),
    };
    if (offer) offers.push([target, offer, options]);
    const obstacle = obstacleTo(target, shared.stuck);
    if (obstacle && !shared.dryRun) throw obstacle;
    shared.owners.claimNew(context, name, target);
    prepared.added = [...prepared.added, target];
    const isUnchanged =
      shared.whole && existing.some((old) => old.state && differences(old, target).length === 0);
    if (obstacle || (isUnchanged && !offer)) continue;
    if (!options.force) await refuseStaging(context, name, request, target);
    const destination = { outline, target, edit: offer?.proposal.changes };
    const { server } = await shared.check.open(destination);
    if (offer) await checkOwnServer(context, target, server);
    if (given.checksCiphers && !existing.some((old) => old.state?.serial && isSameTarget(old, target)))
      await checkCiphers(context, destination, server);
    // Under the lock, so that another deploy's files are not caught in mid-switch.
    const preflight = await withDeployLock(context, [target], { signal }, () =>
      shared.check.run(destination, true),
    );
    prepared.preflights.set(target, preflight);
    const aliases = (outline.forServers ? (server.aliasesOf?.(outline.names) ?? []) : []).filter(
      (alias) =>
        isPlainDomain(alias) && !covers(outline.names, alias) && !covers(shared.whole?.names ?? [], alias),
    );
    await reportOtherNames(
      context,
      destination,
      [...preflight.usage.sites.flat(), ...aliases],
      given.addNames,
    );
    if (offer || preflight.usage.kind !== "other-files")
      prepared.dropped = [
        ...prepared.dropped,
        ...(await replacedBy(context, subject, target, offer !== undefined)),
      ];
  }

  // Outside the lock: renewals must not wait for a person's answer.
  for (const [target, offer, options] of offers) {
    await requireConsent(context, target, offer, options);
    prepared.edits.set(target, offer.proposal);
  }
  return prepared;
}

/** Where the certificate goes, with the edit that the server needs for that. */
async function place(
  context: Context,
  { outline, existing, shared: { whole }, needsRoute = false, ordersThroughServer, unrouted }: Subject,
  options: InstallOptions,
  isFirst: boolean,
): Promise<{ located: Target; offer?: Offer }> {
  const wishes = wishesFor(context, options, needsRoute && isFirst, unrouted);
  // A redirect that did harm is tried again only when a person asks for this certificate's edit.
  if (whole && existing.some(({ type, state }) => type === options.type && state?.redirectLeftOut))
    wishes.redirect = false;
  const inherited = whole ? existing.map((each) => bare(each, whole.prunes)) : existing;
  const inUse = existing.filter(({ state, awaitsEdit }) => state && !awaitsEdit);
  let offer: Offer | undefined;
  const located = await locateTarget(context, options, inherited, async (where) => {
    const adapter = await adapterFor(context, options);
    // Where a file lists a target that is in use and asks for nothing new, there is no edit to work out.
    if (whole && !wishes.eager && !wishes.challenges && inUse.length > 0) {
      const found = await adapter.locate(outline, where).catch(() => undefined);
      if (found && inUse.some((old) => isSameTarget(old, { ...old, ...found }))) return found;
    }
    const propose = async (host: Host, more?: Partial<EditWishes>) =>
      (await adapterFor({ ...context, host }, options)).proposeEdit?.(outline, where, { ...wishes, ...more });
    offer = await makeOffer(context, outline.name, propose, ordersThroughServer);
    return offer?.proposal.placement ?? adapter.locate(outline, where);
  });
  return { located, offer };
}

/** The certificate's other targets on the same server, whose files that server no longer uses. */
async function replacedBy(
  context: Context,
  { outline, existing, shared }: Subject,
  target: Target,
  isEdited: boolean,
): Promise<Target[]> {
  const replaced: Target[] = [];
  for (const old of existing) {
    const isSameServer =
      old.type === target.type &&
      old.server.config[0] === target.server.config[0] &&
      old.server.container === target.server.container;
    if (!isSameServer || isSameTarget(old, target)) continue;
    if (!isEdited && !(await shared.check.isAbandoned({ outline, target: old }))) continue;
    const message = `This takes the place of ${old.files[0]?.path}, which the server no longer uses`;
    context.emit({ type: "notice", name: outline.name, message });
    replaced.push(old);
  }
  return replaced;
}

/** A target without its settings. */
function bare({ type, files, server, ca, moreCas }: Target, prunes: boolean): Target {
  return prunes
    ? { type, server, files: files.filter(({ role }) => !isCaFile(role)) }
    : { type, server, files, ca, moreCas };
}

/** Refuses a change of names, use or key before it is stored, if an existing target could not take it. */
export async function checkTargetsFit(
  context: Context,
  name: string,
  from: Request,
  to: Request,
  check = new TargetCheck(context),
): Promise<void> {
  const outline = outlineOf(name, to);
  const losesNames = from.names.some((each) => !to.names.includes(each));
  if (!losesNames && outline.forServers && from.keyType === to.keyType) return;
  for (const target of (await context.records.bindings.get(name))?.data.targets ?? []) {
    const destination = { outline, target };
    await (losesNames ? check.run(destination, false) : check.checkFitness(destination));
    const open =
      from.keyType === to.keyType ? undefined : await check.open(destination).catch(() => undefined);
    if (open) await checkCiphers(context, destination, open.server);
  }
}

/** What a later `install --edit-config` needs in order to make the same edit. */
function flagsFor({ config = [], dir, pem, httpsPort, redirect }: InstallOptions): string[] {
  const paths = [...[config].flat().map((path) => ["--config", path]), ["--dir", dir], ["--pem", pem]];
  return [
    ...paths.flatMap(([flag = "", path]) => (path ? [flag, resolve(path)] : [])),
    ...(httpsPort ? ["--https-port", String(httpsPort)] : []),
    ...(redirect === false ? ["--no-redirect"] : []),
  ];
}
