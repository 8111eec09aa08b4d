import { resolve } from "node:path";
import type { InstallOptions } from "../../api/targets.ts";
import type { Context } from "../../context.ts";
import { withLiveFiles } from "../../deploy/certbot-files.ts";
import { withDeployLock } from "../../deploy/locks.ts";
import { isCaFile } from "../../deploy/material.ts";
import { PathOwners } from "../../deploy/path-owners.ts";
import { obstacleTo, recoverFiles } from "../../deploy/recovery.ts";
import type { Survey } from "../../deploy/survey.ts";
import { locateTarget } from "../../deploy/target.ts";
import { readRoots } from "../../issuers/acme/options.ts";
import {
  type Binding,
  differences,
  isSameTarget,
  type Target,
  type TargetChanges,
} from "../../model/binding.ts";
import type { Request } from "../../model/certificate.ts";
import { outlineOf } from "../../reconcile/certificates.ts";
import { TargetCheck } from "../../reconcile/dry-run.ts";
import type { EditWishes } from "../../seams/adapter.ts";
import { withAuthority } from "./ca-choice.ts";
import { type Edit, makeOffer, type Offer, requireConsent, wishesFor } from "./edits.ts";
import { refuseStaging } from "./staging-guard.ts";

export interface Prepared extends TargetChanges {
  /** What was found at each added target. */
  surveys: Map<Target, Survey>;
  /** The edits that the user has agreed to. */
  edits: Map<Target, Edit>;
  /** The binding, if it was read for these checks. */
  before?: Binding;
}

/** What the certificates of one `apply` share while they are checked. */
export interface Company {
  check: TargetCheck;
  owners: PathOwners;
  stuck: Awaited<ReturnType<typeof recoverFiles>>;
  /** A CA or CRL file that is not named again is no longer kept. */
  prunes: boolean;
}

interface Circumstances {
  /** Set for `apply`, which states each target whole. A target that it leaves as it is needs no check. */
  company?: Company;
  signal?: AbortSignal;
  /** What `issue` was given for the TLS certificate of the ACME directory. */
  roots?: string[];
  /** HTTP-01 challenges are to pass through the first of the servers. */
  needsRoute?: boolean;
  /** The server has to be loaded, and so needs a placeholder, before the certificate can be had. */
  ordersThroughServer?: boolean;
}

/** Finds each target's files and checks that a deploy there could succeed. */
export async function prepareTargets(
  context: Context,
  name: string,
  request: Request,
  list: readonly InstallOptions[],
  { signal, company, roots: ownRoots, needsRoute = false, ordersThroughServer }: Circumstances,
): Promise<Prepared> {
  const outline = outlineOf(name, request);
  const check = company?.check ?? new TargetCheck(context);
  const added: Target[] = [];
  const offers: [Target, Offer, InstallOptions][] = [];
  const stuck = company?.stuck ?? (await recoverFiles(context));
  const owners = company?.owners ?? (await PathOwners.read(context));
  const before = (await context.records.bindings.get(name))?.data;
  const existing = before?.targets ?? [];
  const inherited = company ? existing.map((each) => bare(each, company.prunes)) : existing;
  const surveys = new Map<Target, Survey>();
  const dropped: Target[] = [];
  for (const options of list) {
    const wishes = wishesFor(context, options, needsRoute && options === list[0]);
    let offer: Offer | undefined;
    const located = await locateTarget(context, options, inherited, async (adapter, where) => {
      // Where a file lists a target that is in use and asks for nothing new, there is no edit to work out.
      if (company && !wishes.eager && !wishes.challenges && existing.some(({ state }) => state)) {
        const found = await adapter.locate(outline, where).catch(() => undefined);
        const isInUse = (old: Target) =>
          old.state && !old.awaitsEdit && found && isSameTarget(old, { ...old, ...found });
        if (found && existing.some(isInUse)) return found;
      }
      const propose = async (more?: Partial<EditWishes>) =>
        adapter.proposeEdit?.(outline, where, { ...wishes, ...more });
      offer = await makeOffer(context, name, propose, ordersThroughServer);
      return offer?.proposal.placement ?? adapter.locate(outline, where);
    });
    const roots = options.directoryCa === undefined ? undefined : readRoots(options.directoryCa);
    const target = {
      ...(await withAuthority(context, withLiveFiles(located, [...existing, ...added]), request, {
        ownRoots,
        roots,
        signal,
      })),
      awaitsEdit: offer && flagsFor(options),
    };
    if (offer) offers.push([target, offer, options]);
    const obstacle = obstacleTo(target, stuck);
    if (obstacle) throw obstacle;
    owners.claimNew(context, name, target);
    added.push(target);
    if (company && !offer && existing.some((old) => old.state && differences(old, target).length === 0))
      continue;
    if (!options.force) await refuseStaging(context, name, request, target);
    // Under the lock, so that another deploy's files are not caught in mid-switch.
    const survey = await withDeployLock(context, [target], { signal }, () =>
      check.run({ outline, target, edit: offer?.proposal.changes }, true),
    );
    surveys.set(target, survey);
    for (const old of survey.usage.hint && !offer ? [] : existing) {
      const sameServer = old.type === target.type && old.server.config[0] === target.server.config[0];
      if (
        !sameServer ||
        isSameTarget(old, target) ||
        !(offer || (await check.isAbandoned({ outline, target: old })))
      )
        continue;
      context.emit({
        type: "notice",
        name,
        message: `This takes the place of ${old.files[0]?.path}, which the server no longer uses`,
      });
      dropped.push(old);
    }
  }

  // Outside the lock: renewals must not wait for a person's answer.
  for (const [target, offer, options] of offers) await requireConsent(context, target, offer, options);
  return {
    added,
    dropped,
    surveys,
    before,
    edits: new Map(offers.map(([target, { proposal }]) => [target, proposal])),
  };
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
  for (const target of (await context.records.bindings.get(name))?.data.targets ?? [])
    await (losesNames ? check.run({ outline, target }, false) : check.checkFitness({ outline, target }));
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
