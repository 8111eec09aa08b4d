import { dirname, join } from "node:path";
import { isStaging } from "../acme/directories.ts";
import type { IssueOptions } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { CertbotImportOptions, CertbotImportReport } from "../api/operations.ts";
import type { InstallOptions } from "../api/targets.ts";
import { type Context, isShared, serverLabel } from "../context.ts";
import { ensureAccount } from "../issuers/acme/account.ts";
import { withClient } from "../issuers/acme/connections.ts";
import { acmeSettingsOf } from "../issuers/acme/kind.ts";
import type { Target } from "../model/binding.ts";
import { issue } from "../operations/issue.ts";
import { remove } from "../operations/remove.ts";
import { loadCertificate, outlineOf } from "../reconcile/certificates.ts";
import { installSchedule } from "../schedule/schedule.ts";
import { toCertctlError } from "../system/failure.ts";
import { addHooks, catchUp, type Move } from "./adopt.ts";
import type { RunHooks } from "./command-line.ts";
import { type CertbotSchedule, findSchedules } from "./schedules.ts";
import { Servers } from "./servers.ts";
import { retire } from "./tree.ts";

type Result = CertbotImportReport["certificates"][number];
type Ending = Pick<CertbotImportReport, "certbotSchedules" | "notes" | "error">;

/**
 * Moves the renewing from certbot to certctl:
 *
 *     each certificate: find or add its challenge route -> dry run -> install -> hide it from certbot
 *     then: install our schedule -> stop certbot's
 *
 * Installing turns certbot's links into files, and from then on certbot cannot renew that certificate.
 * Until then a failure gives it back. Progress is read from the disk, so a run that was killed can be repeated.
 */
export class TakeOver {
  readonly #context: Context;
  readonly #options: CertbotImportOptions;
  readonly #servers: Servers;
  readonly #schedules: CertbotSchedule[];

  /** Fails before anything has changed if the schedulers cannot be read. */
  static async prepare(context: Context, root: string, options: CertbotImportOptions): Promise<TakeOver> {
    if (!context.home.isLocked("daemon")) await installSchedule(context, { dryRun: true });
    return new TakeOver(
      context,
      options,
      await findSchedules(context.host, root),
      await Servers.find(context, options.config),
    );
  }

  private constructor(
    context: Context,
    options: CertbotImportOptions,
    schedules: CertbotSchedule[],
    servers: Servers,
  ) {
    this.#context = context;
    this.#options = options;
    this.#servers = servers;
    this.#schedules = schedules;
  }

  /** The hooks on the lines that run certbot. */
  get hooks(): RunHooks {
    return Object.assign({}, ...this.#schedules.map(({ hooks }) => hooks));
  }

  async take(move: Move): Promise<Result> {
    const { name, settings, wasPresent, live } = move;
    const notes = wasPresent ? [] : settings.notes.filter((note) => !settings.untilTakenOver.has(note));
    const action = wasPresent ? "present" : "imported";
    const isDone = move.binding.targets.every(isDeployed) && (await this.#holdsFolder(move));
    if (move.isRetired && isDone) return { name, action, takenOver: true, notes };
    try {
      const servers = await this.#servers.reading(outlineOf(name, move.record.request), live);
      const copies = await this.#servers.holdingCopies(move);
      const disuse = isDone
        ? undefined
        : whyDisused(move, [...servers, ...copies.map(({ target }) => target)]);
      if (disuse)
        return {
          name,
          action: "skipped",
          takenOver: false,
          notes: [disuse, ...(await this.#giveBack(move))],
        };
      if (this.#options.dryRun) {
        const readers =
          servers.map((each) => serverLabel(this.#context, each)).join(" and ") ||
          "neither nginx nor HAProxy";
        return {
          name,
          action,
          takenOver: false,
          notes: [
            ...notes,
            `Would keep ${live} current, which ${readers} names`,
            ...copies.map(
              ({ path, target }) =>
                `Would keep the copy in ${path} current, which ${serverLabel(this.#context, target)} loads`,
            ),
          ],
        };
      }
      await this.#install(
        move,
        servers,
        copies.map(({ target }) => target),
      );
      await retire(move);
      return { name, action, takenOver: true, notes };
    } catch (cause) {
      const error = toCertctlError(cause).toJSON();
      if (!this.#options.dryRun && (await this.#holdsFolder(move))) {
        await retire(move).catch((failure) => notes.push(toCertctlError(failure).message));
        notes.push("Its files are certctl's already, so `certctl renew` tries the rest again");
        return { name, action: "failed", takenOver: true, notes, error };
      }
      const kept = await this.#giveBack(move);
      move.failsChallenges = ["SOLVER_FAILED", "ACME_VALIDATION"].includes(error.code);
      if (move.failsChallenges && !move.lacksRoute)
        kept.push("Any flag that the failure names goes on its `certctl issue` in the steps below");
      const fate = move.isRetired
        ? `To give it back to certbot, see ${move.conf}`
        : "It stays certbot's to renew";
      return { name, action: "failed", takenOver: false, notes: [fate, ...kept], error };
    }
  }

  /** certbot's schedule stops only when ours runs and no certificate needs it any more. */
  async finish(results: readonly Result[]): Promise<Ending> {
    const context = this.#context;
    const stopped = new Set<CertbotSchedule>();
    const notes: string[] = [];
    const isNeeded = results.some(({ error, takenOver }) => error && !takenOver);
    let error: Ending["error"];
    try {
      if (results.some(({ takenOver }) => takenOver) && !this.#options.dryRun) {
        if (!context.home.isLocked("daemon")) {
          const { method } = await installSchedule(context, {});
          context.emit({ type: "done", message: `certctl renews every hour, run by ${method}` });
        }
        for (const schedule of isNeeded ? [] : this.#schedules.filter(({ stop }) => stop)) {
          await schedule.stop?.();
          stopped.add(schedule);
          context.emit({ type: "done", message: `Stopped certbot's renewals in ${schedule.where}` });
        }
      }
    } catch (cause) {
      error = toCertctlError(cause).toJSON();
      notes.push("certbot no longer renews what was taken over, so fix this and run the command again");
    }
    for (const schedule of this.#schedules)
      notes.push(...this.#describe(schedule, stopped.has(schedule), isNeeded));
    if (isNeeded && this.#schedules.length === 0)
      notes.push("No timer or cron line was found that runs certbot on this folder; check that one does");
    const certbotSchedules = this.#schedules.map((each) => ({
      where: each.where,
      stopped: stopped.has(each),
    }));
    return { certbotSchedules, notes, ...(error && { error }) };
  }

  *#describe({ where, command, stop }: CertbotSchedule, isStopped: boolean, isNeeded: boolean) {
    if (isNeeded) yield `certbot keeps running from ${where}, for what was not taken over`;
    else if (!stop) yield `A line in ${where} does more than run certbot, and is left as it is: ${command}`;
    else if (!isStopped && this.#options.dryRun) yield `Would stop certbot's renewals in ${where}`;
  }

  async #install(move: Move, readers: InstallOptions[], copies: InstallOptions[]): Promise<void> {
    const servers = [...readers, ...copies];
    const context = this.#context;
    const { name, live, settings } = move;
    if (move.wasPresent) await catchUp(context, move);
    if (move.wasPresent && Object.keys(this.hooks).length > 0) await addHooks(context, move);
    const { request, reuseKey } = (await loadCertificate(context, name)).data;
    const acme = acmeSettingsOf(request);
    if (!acme) return;
    const { agreeTos, signal } = this.#options;
    if (!move.hasAccount)
      await withClient(context, acme.directory, signal, (client) =>
        ensureAccount(context, client, { agreeTos }),
      );
    move.hasAccount = true;
    const hooks = await this.#prepareValidation(move, servers);
    const reloadCmd = settings.get("installer") === "apache" ? "apachectl graceful" : undefined;
    const plain: InstallOptions = { type: "files", dir: live, replaceLinks: true, reloadCmd };
    const { directory, profile, preferredChain } = acme;
    const options: IssueOptions = {
      name,
      names: request.names,
      keyType: request.keyType,
      reuseKey,
      acme: { directory, profile, preferredChain, ...hooks },
      install: readers.length > 0 ? servers : [...copies, plain],
      // If certbot's validation method was imported, the server's configuration needs no edit.
      editConfig: hooks && askOnce(this.#options.editConfig),
      redirect: false,
      signal,
    };
    await issue(context, { ...options, dryRun: true });
    await issue(context, options);
  }

  /** Where certbot's way of validating did not carry over, resolves to the hooks that go with the new way. */
  async #prepareValidation(move: Move, servers: InstallOptions[]) {
    const { name, live, binding, settings, theirs } = move;
    const { bindings } = this.#context.records;
    // A killed run may have recorded a route whose edit has been undone since.
    const wasCutOff = binding.targets.some((target) => isIn(live, target) && !isDeployed(target));
    const isDoubtful =
      wasCutOff && !theirs.binding.validation && !binding.validation?.solver.type.startsWith("dns");
    if (binding.validation && !isDoubtful) return undefined;
    const outline = outlineOf(name, move.record.request);
    const isWildcard = outline.names.some((each) => each.startsWith("*."));
    const solver = isWildcard || servers.length > 0 ? undefined : await this.#servers.route(outline, live);
    if (isWildcard || (servers.length === 0 && !solver)) {
      move.lacksRoute = true;
      const cause = isWildcard
        ? "a wildcard needs DNS"
        : "no server that could answer its challenges uses it";
      throw new CertctlError(
        "SOLVER_FAILED",
        `The authenticator ${settings.get("authenticator")} does not carry over, and ${cause}`,
        { hint: "Say how to answer its challenges, as the steps below do." },
      );
    }
    await bindings.update(name, (now) => ({ targets: [], ...now, validation: solver && { solver } }));
    return settings.challengeHooks;
  }

  /** Whether certbot's links have been replaced with our files. */
  async #holdsFolder({ name, live }: Move): Promise<boolean> {
    const targets = (await this.#context.records.bindings.get(name))?.data.targets ?? [];
    // The disk decides, since a run may be killed between a deploy and the record of it.
    const { host } = this.#context;
    const isFile =
      host.stat(join(live, "fullchain.pem"))?.isFile() === true &&
      !host.readLink(join(live, "fullchain.pem"));
    return isFile && targets.some((target) => isIn(live, target));
  }

  /** Forgets a certificate, so that it is not renewed twice, unless that would lose more than an import. */
  async #giveBack({ name, live, wasPresent, record, binding, theirs }: Move): Promise<string[]> {
    if (this.#options.dryRun) return [];
    const isOwn =
      isShared(this.#context) ||
      binding.targets.some((target) => !isIn(live, target)) ||
      record.versions.some(
        ({ serial, issuedAt, notBefore }) => serial !== theirs.record.current && issuedAt !== notBefore,
      );
    if (wasPresent && isOwn)
      return [`certctl has put it to use and renews it too. To end that: certctl remove ${name}`];
    await remove(this.#context, name);
    return [];
  }
}

function isIn(folder: string, { files }: Target): boolean {
  return files.some(({ path }) => dirname(path) === folder);
}

function isDeployed({ state }: Target): boolean {
  return state !== undefined && state.status !== "failed";
}

/** A leftover certificate is not taken over, and is no reason to keep certbot running. */
function whyDisused({ theirs, settings }: Move, servers: InstallOptions[]): string | undefined {
  if (settings.get("autorenew") && !settings.flag("autorenew")) return "certbot was told not to renew it";
  if (servers.length === 0 && isStaging(theirs.directory))
    return "It is from a staging CA, and neither nginx nor HAProxy names its files; certctl will not renew it";
  return undefined;
}

/** The dry run and the real one need the same edit, and the user is asked for it once. */
function askOnce(consent: CertbotImportOptions["editConfig"]): CertbotImportOptions["editConfig"] {
  if (typeof consent !== "function") return consent;
  const answers = new Map<string, boolean>();
  return async (patch) => {
    const answer = answers.get(patch) ?? (await consent(patch));
    answers.set(patch, answer);
    return answer;
  };
}
