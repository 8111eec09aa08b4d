import type { IssueOptions } from "../api/certificates.ts";
import type { InstallOptions } from "../api/targets.ts";
import type { Context } from "../context.ts";
import { parseFallback, parseSetup } from "../issuers/acme/options.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { type Binding, withTargets } from "../model/binding.ts";
import type { Request, Terms } from "../model/certificate.ts";
import type { Intent, Job } from "../reconcile/job.ts";
import { recoverRevocations } from "../reconcile/lost-revocations.ts";
import { CipherMisfit, isRsa } from "./ciphers.ts";
import { expectsNoChallenge } from "./no-challenge.ts";
import { NamesAdded } from "./other-names.ts";
import { checkReplacement, parseRequest } from "./request.ts";
import {
  checkTargetsFit,
  type Prepared,
  prepareTargets,
  type SharedChecks,
  sharedChecks,
} from "./targets.ts";
import { chooseValidation, isBehindServer, needsRoute } from "./validation.ts";

/** Each target with the options that it inherits from `issue`. */
export function targetsOf({
  install = [],
  force,
  editConfig,
  redirect,
  httpsPort,
}: IssueOptions): InstallOptions[] {
  return install.map((each) => ({
    ...each,
    force: each.force ?? force,
    editConfig: each.editConfig ?? editConfig,
    redirect: each.redirect ?? redirect,
    httpsPort: each.httpsPort ?? httpsPort,
  }));
}

export function allowsEdit(options: IssueOptions): boolean {
  return targetsOf(options).some(({ editConfig }) => editConfig);
}

/** For planning more than once, without saying the same thing again. */
export function withoutRepeats(context: Context): Context {
  const said = new Set<string>();
  return {
    ...context,
    emit(event) {
      if (!said.has(event.message)) context.emit(event);
      said.add(event.message);
    },
  };
}

export interface PreparedJob extends Job {
  intent: Intent;
  targets: Prepared;
  /** Set when its first order passes through its servers, which must then run and be loadable. */
  needsServers?: { mayBeStopped: boolean };
}

interface Extras {
  /** What the options come to, if the caller has worked that out. */
  known?: { name: string; request: Request };
  shared?: SharedChecks;
  /** The names whose trial has failed on the route that their server seems to have. */
  unrouted?: string[];
}

/**
 * Turns the options of `issue` into a job for `reconcile`. Whatever can be refused is refused here. What the
 * servers show may change the request: its kind of key, if none was named, and its names, if the user agrees.
 */
export async function prepareJob(
  outer: Context,
  options: IssueOptions,
  extras: Extras = {},
): Promise<PreparedJob> {
  const context = withoutRepeats(outer);
  const known = extras.known ?? (await parseRequest(context, options));
  const { name, request } = known;
  const again = (more: Partial<IssueOptions>, changed: Request) =>
    prepareJob(context, { ...options, ...more }, { ...extras, known: { name, request: changed } });
  try {
    return await prepareRequest(context, options, { ...extras, known });
  } catch (error) {
    if (error instanceof NamesAdded) {
      const names = [...options.names, ...error.names];
      return again({ names }, (await parseRequest(context, { ...options, names })).request);
    }
    if (!(error instanceof CipherMisfit) || options.keyType || isRsa(request.keyType)) throw error;
    const stored = (await context.records.certificates.get(name))?.data.request.keyType;
    const keyType = stored ?? "rsa2048";
    if (!isRsa(keyType)) throw error;
    if (!stored) context.emit({ type: "notice", name, message: `Choosing ${keyType}: ${error.message}` });
    return again({ keyType }, { ...request, keyType });
  }
}

async function prepareRequest(
  context: Context,
  options: IssueOptions,
  { known: { name, request }, shared: given, unrouted }: Extras & Required<Pick<Extras, "known">>,
): Promise<PreparedJob> {
  const { acme, force, dryRun, signal, deployHook } = options;
  // Checked before a server is looked at.
  const setup = acme && parseSetup(acme);
  const mayReplace: Intent["mayReplace"] = (record) => {
    if (!force) checkReplacement(name, record, request, options.name !== undefined);
  };
  const stored = await context.records.certificates.get(name);
  const existing = stored?.data;
  if (existing) mayReplace(existing);
  const install = targetsOf(options);
  const shared = given ?? (install.length > 0 ? await sharedChecks(context, dryRun, signal) : undefined);
  // `sharedChecks` does this too. Without it, a restored home would deploy a version that was revoked since.
  if (!shared && !dryRun && existing && sourceOf(existing.request).authority)
    await recoverRevocations(context);
  if (existing) await checkTargetsFit(context, name, existing.request, request, shared?.check);

  const isWhole = shared?.whole !== undefined;
  const mayEdit = install[0]?.editConfig === true;
  const isExempt = await expectsNoChallenge(context, name, request, options, mayEdit);
  const followsServer =
    acme &&
    !isExempt &&
    install.length > 0 &&
    (await needsRoute(context, name, request.names, acme, install, isWhole));
  // With a validated certificate in hand, a server needs no placeholder and may need no challenge.
  const isFirst = !existing || !sourceOf(existing.request).needsChallenges;
  const targets: Prepared =
    install.length === 0
      ? { added: [], dropped: [], preflights: new Map(), edits: new Map() }
      : await prepareTargets(context, name, request, install, {
          signal,
          shared,
          unrouted,
          addNames: options.addNames,
          checksCiphers: true,
          roots: setup?.roots,
          needsRoute: followsServer,
          ordersThroughServer: followsServer && isFirst,
        });
  const validation =
    acme &&
    (await chooseValidation(context, name, request.names, acme, targets, {
      followsServer,
      isExempt,
      isWhole,
    }));

  const intent: Intent = {
    request,
    reuseKey: options.reuseKey || undefined,
    fleet: validation?.solver.type === "fleet" || undefined,
    ...(await accountsFor(context, request, acme, existing)),
    mayReplace,
    bind(before: Binding | undefined) {
      if (!before && !validation && !deployHook && targets.added.length === 0) return undefined;
      const isSameHook = deployHook === undefined || deployHook === before?.deployHook?.command;
      const hook = isSameHook ? before?.deployHook : { command: deployHook };
      return { ...withTargets(before, targets), validation, deployHook: hook?.command ? hook : undefined };
    },
  };
  const needsServers =
    isFirst && validation && isBehindServer(validation.solver)
      ? { mayBeStopped: Boolean(validation.preHook) }
      : undefined;
  return { name, intent, targets, needsServers, stored, force, urgent: true, edits: targets.edits };
}

/** The accounts at the CA and at its fallback. Each is kept when it is not given again; an empty fallback clears it. */
async function accountsFor(
  context: Context,
  request: Request,
  acme: IssueOptions["acme"],
  existing: Terms | undefined,
): Promise<Pick<Intent, "setup" | "account" | "fallback" | "fallbackSetup">> {
  if (!acme) return {};
  const source = sourceOf(request);
  const setup = parseSetup(acme);
  const isSame = existing && sourceOf(existing.request).aspects.issuer === source.aspects.issuer;
  const account = await source.accountFor?.(context, setup, isSame ? existing.account : undefined);
  const second = parseFallback(acme, source.aspects.issuer);
  if (!second)
    return { setup, account, fallback: second === undefined && isSame ? existing.fallback : undefined };
  const { issuer, setup: fallbackSetup } = second;
  const kept =
    JSON.stringify(existing?.fallback?.issuer) === JSON.stringify(issuer) ? existing?.fallback : undefined;
  const other = await sourceOf({ ...request, issuer }).accountFor?.(context, fallbackSetup, kept?.account);
  return { setup, account, fallback: { issuer, account: other }, fallbackSetup };
}
