import { basename } from "node:path";
import { type Context, serverLabel, storesOf } from "../context.ts";
import type { TrustedCas } from "../deploy/clients/trusted-ca.ts";
import { checkFitness } from "../deploy/fitness.ts";
import { type Destination, usageOf } from "../deploy/plan.ts";
import { checkLockOut, type Preflight, preflight } from "../deploy/preflight.ts";
import { obstacleTo, type Stuck } from "../deploy/recovery.ts";
import { brokenConfig, couldBeFixed, type OpenServer, openServer, serverKey } from "../deploy/server.ts";
import type { Target } from "../model/binding.ts";
import { currentVersion } from "../model/certificate.ts";
import { ifLocked } from "../store/store.ts";
import { loadCertificate, outlineOf, withCertificateLock } from "./certificates.ts";
import { rehearseFallback } from "./fallback.ts";
import type { Job, Turn } from "./job.ts";
import { LOCK_PATIENCE } from "./obtain.ts";
import { taskFor, validationFor, whyNotHere } from "./task.ts";
import { trustedCasOf } from "./trusted-cas.ts";

/** Checks targets without changing them, reading and testing each server's configuration once. */
export class TargetCheck {
  readonly #context: Context;
  readonly #cas: TrustedCas;
  readonly #servers = new Map<string, Promise<OpenServer>>();
  readonly #isForMany: boolean;

  /** Among many, one target may bring the file that a server misses. `checkTogether` must then follow. */
  constructor(context: Context, isForMany = false) {
    // A server can only check the files that are on disk.
    this.#context = { ...context, host: context.host.unplanned };
    this.#cas = trustedCasOf(context);
    this.#isForMany = isForMany;
  }

  /** Throws if a server that was checked misses a file which none of these targets will bring. */
  async checkTogether(targets: readonly Target[]): Promise<void> {
    for (const [key, open] of this.#servers) {
      const own = targets.filter((target) => serverKey(target) === key);
      const found = await (await open).problem();
      const isOurs = own.some(({ files }) =>
        files.some(({ path }) => found?.output.includes(basename(path))),
      );
      if (own[0] && found?.missingFile && !(isOurs && couldBeFixed(this.#context.host, found, own)))
        throw brokenConfig(this.#context, own[0], found);
    }
  }

  /** A new target is held to stricter rules. */
  async run(destination: Destination, isNew: boolean): Promise<Preflight> {
    const trust = await this.#cas.filesFor(destination.target);
    const opened = await this.open(destination);
    checkLockOut(this.#context, destination, opened.server, trust);
    return preflight(this.#context, destination, opened, isNew, this.#isForMany);
  }

  /** Checks only the use and the kind of key. A server that cannot be read is left for the deploy to report. */
  async checkFitness(destination: Destination): Promise<void> {
    const open = await this.open(destination).catch(() => undefined);
    if (open)
      checkFitness(
        destination.outline,
        destination.target,
        usageOf(this.#context.host, destination, open.server),
      );
  }

  /** Whether the server's sites have moved on to other files. */
  async isAbandoned(destination: Destination): Promise<boolean> {
    return (
      usageOf(this.#context.host, destination, (await this.open(destination)).server).kind === "other-files"
    );
  }

  open({ target }: Destination): Promise<OpenServer> {
    const server = this.#servers.get(serverKey(target)) ?? openServer(this.#context, target);
    this.#servers.set(serverKey(target), server);
    return server;
  }
}

/** The dry run of one certificate, which a rehearsal uses too. If it was skipped, resolves to the reason. */
export function dryRun(
  run: Turn,
  job: Job,
  check: TargetCheck,
  unfinished: readonly Stuck[],
): Promise<string | undefined> {
  const { context, issuers, signal } = run;
  const { name, intent, isRoutine } = job;
  const work = async () => {
    for (const store of storesOf(context)) await store.checkWritable();
    const entry = intent
      ? await context.records.certificates.get(name)
      : await loadCertificate(context, name);
    const wanted = intent ?? entry?.data;
    if (!wanted || (!intent && entry && currentVersion(entry.data).revokedAt)) return "it is revoked";
    if (entry) intent?.mayReplace(entry.data);
    const stored = (await context.records.bindings.get(name))?.data;
    const binding = intent?.bind(stored) ?? stored;
    const validation = binding?.validation ?? (entry && (await validationFor(context, entry)));
    const elsewhere = whyNotHere(context, name, wanted.request, validation);
    if (elsewhere) return elsewhere;
    const issuer = await issuers.of(wanted.request, intent?.setup);
    await issuer.rehearse(taskFor(run, job, wanted, entry, { ...binding, validation }));
    await rehearseFallback(run, job, wanted, entry, { ...binding, validation }, false);
    for (const target of binding?.targets ?? []) {
      if (
        !obstacleTo(target, unfinished) &&
        (await check.run({ outline: outlineOf(name, wanted.request), target }, false)).stopped &&
        !validation?.preHook
      ) {
        context.emit({
          type: "warning",
          name,
          message: `${serverLabel(context, target)} is not running, so a deploy could not be verified`,
        });
      }
    }
    context.emit({
      type: "done",
      name,
      message: "The dry run succeeded; no certificate or server was changed",
    });
    return undefined;
  };
  const timeout = isRoutine ? LOCK_PATIENCE : undefined;
  return withCertificateLock(context, name, signal, work, timeout).catch(
    ifLocked(() => "another certctl is working on it"),
  );
}
