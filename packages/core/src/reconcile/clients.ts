import type { TargetType } from "../api/targets.ts";
import { type Context, serverLabel } from "../context.ts";
import type { Tended, TendingRequest } from "../deploy/clients/tending.ts";
import type { TrustedCas } from "../deploy/clients/trusted-ca.ts";
import { digestOf } from "../deploy/files/installed-file.ts";
import { tendedFiles } from "../deploy/files/material.ts";
import { withCaFileLock, withDeployLock, withServerLock } from "../deploy/locks.ts";
import type { Destination } from "../deploy/plan.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { serverKey } from "../deploy/server.ts";
import { casOf, isSameState, isSameTarget, type Target, type TargetState } from "../model/binding.ts";
import { currentVersion } from "../model/certificate.ts";
import { faultIn } from "../model/target-info.ts";
import { PARALLEL_WRITES } from "../store/durable.ts";
import { ifLocked } from "../store/store.ts";
import { lazy, mapLimited } from "../system/concurrency.ts";
import { SECOND } from "../system/time.ts";
import { outlineOf } from "./certificates.ts";
import { trustedCasOf } from "./trusted-cas.ts";

// Keeps each server's CA files current and its revoked clients out. It needs no certificate to be in order.

/** How long a new CRL waits for another certctl's deploy to the same server. */
const LOCK_PATIENCE = 10 * SECOND;

/** This host's installed targets, for one run. */
export class ClientGates {
  readonly #context: Context;
  readonly #signal: AbortSignal | undefined;
  /** For what no lock has to protect. */
  readonly #cas: TrustedCas;
  /** By certificate, why its targets could not be read. They have been passed over. */
  readonly unread = new Map<string, unknown>();
  readonly #known = lazy(() => this.#readBindings());

  constructor(context: Context, signal?: AbortSignal) {
    this.#context = context;
    this.#signal = signal;
    this.#cas = trustedCasOf(context);
  }

  /** Whether a server with these targets could have anything to do with our CAs' clients. */
  async concerns(targets: readonly Target[]): Promise<boolean> {
    if (targets.some(({ ca }) => ca !== undefined)) return true;
    return targets.some(({ server }) => server.config.length > 0) && (await this.#cas.revoking()).length > 0;
  }

  /** The targets of each server, by its key. */
  async servers(): Promise<Map<string, Target[]>> {
    return new Map(
      [...(await this.#known()).servers].map(([key, own]) => [key, own.map(({ target }) => target)]),
    );
  }

  /** Judges a server, and changes nothing. */
  async look(key: string): Promise<Tended | undefined> {
    const request = await this.#requestFor(key, [], this.#cas);
    const { Tending } = await import("../deploy/clients/tending.ts");
    return request && (await Tending.open(this.#context, request)).look();
  }

  /**
   * Brings a server up to date, and stores and tells what was found. `added` are certificates that may have been
   * installed there since this run began. Undefined if it has no installed target, or was busy and owed no CRL.
   */
  async tend(
    key: string,
    { added = [], revoked }: { added?: string[] } & Pick<TendingRequest, "revoked"> = {},
  ): Promise<Tended | undefined> {
    const [context, signal] = [this.#context, this.#signal];
    const targets = (await this.#holdersOf(key, added)).map(({ target }) => target);
    const [first] = targets;
    if (!first) return undefined;
    const { Tending } = await import("../deploy/clients/tending.ts");
    const work = async (isLocked: boolean) => {
      const stuck = isLocked ? await recoverFiles(context) : [];
      const tending = await withCaFileLock(context, targets, signal, async () => {
        const cas = trustedCasOf(context);
        const request = await this.#requestFor(key, added, cas);
        const opened = request && (await Tending.open(context, { ...request, revoked, stuck }));
        if (!opened || !(isLocked || revoked || opened.hasNewCrl)) return undefined;
        const message = `Another certctl has been busy with ${serverLabel(context, first)} for ${LOCK_PATIENCE / SECOND} s. The CRL goes out without waiting for it`;
        if (!isLocked) context.emit({ type: "warning", message });
        // A home that cannot keep them is reported as such, and is no reason to hold back a revocation.
        const withCrls = targets.filter(({ files }) => files.some(({ role }) => role === "crl"));
        for (const name of new Set(withCrls.flatMap(casOf)))
          await cas
            .get(name)
            .then((ca) => ca.keep?.())
            .catch(() => {});
        await opened.write();
        return opened;
      });
      const tended = await tending?.finish();
      if (tended) await this.#record(tended, added, revoked !== undefined);
      return tended;
    };
    const options = { signal, timeout: LOCK_PATIENCE };
    return withDeployLock(context, [{ ...first, files: [] }], options, () =>
      withServerLock(context.host, first, options, () => work(true)),
    ).catch(ifLocked(() => work(false)));
  }

  /** A revocation fails with the critical findings, so they are not told here. */
  async #record(
    { states, given, risks }: Tended,
    added: readonly string[],
    isRevocation: boolean,
  ): Promise<void> {
    const context = this.#context;
    for (const {
      path,
      old,
      content,
      keepers: [{ outline, target }],
    } of given) {
      const { name } = outline;
      const digest = digestOf(content);
      const isRepair = target.state?.digests[path] === digest && digestOf(old?.content ?? "") !== digest;
      if (isRepair)
        context.emit({
          type: "warning",
          name,
          message: `Repairing: ${path} ${old ? "is not the current version" : "is missing"}`,
        });
      const where = { type: target.type as TargetType, file: path };
      context.emit({
        type: "done",
        name,
        kind: isRepair ? "repaired" : "deployed",
        target: where,
        message: `Wrote ${path}`,
      });
    }
    await mapLimited([...states], PARALLEL_WRITES, async ([holder, state]) => {
      const {
        outline: { name },
        target,
      } = holder;
      const isNew = added.includes(name);
      const known = new Set(target.state?.clients?.findings?.map(({ message }) => message));
      const warn = (message: string, hint: string) => context.emit({ type: "warning", name, message, hint });
      for (const { severity, message, hint } of state.clients?.findings ?? []) {
        if (severity === "critical" && isNew) warn(`Installed, not verified: ${message}`, hint);
        else if (!known.has(message) && !(severity === "critical" && isRevocation)) warn(message, hint);
      }
      const risk = isNew && !faultIn(state.clients) && risks.get(holder);
      if (risk) warn(risk.message, risk.hint);
      if (isSameState(target.state, withClients(target, state).state)) return;
      await context.records.bindings.update(
        name,
        (binding) =>
          binding && {
            ...binding,
            targets: binding.targets.map((each) =>
              isSameTarget(each, target) ? withClients(each, state) : each,
            ),
          },
      );
    });
  }

  async #requestFor(
    key: string,
    added: readonly string[],
    cas: TrustedCas,
  ): Promise<TendingRequest | undefined> {
    const holders: Destination[] = [];
    for (const { name, target } of await this.#holdersOf(key, added)) {
      const entry =
        target.ca === undefined
          ? undefined
          : await this.#context.records.certificates.get(name).catch(() => undefined);
      // Its names only help to choose an SNI, so a damaged certificate is no obstacle.
      const bare = { name, names: [], keyType: "p256" as const, forServers: true };
      holders.push({ target, outline: entry ? outlineOf(name, currentVersion(entry.data).request) : bare });
    }
    const [first, ...rest] = holders;
    const own = holders.flatMap(({ target }) => tendedFiles(target).map(({ path }) => path));
    return first && { holders: [first, ...rest], cas, kept: [...(await this.#known()).kept, ...own] };
  }

  /** As they are stored now. */
  async #holdersOf(key: string, added: readonly string[]): Promise<Holder[]> {
    const names = new Set([
      ...((await this.#known()).servers.get(key) ?? []).map(({ name }) => name),
      ...added,
    ]);
    return (await this.#installed([...names].sort())).filter(({ target }) => serverKey(target) === key);
  }

  async #readBindings(): Promise<{ servers: Map<string, Holder[]>; kept: string[] }> {
    const holders = await this.#installed(await this.#context.records.bindings.ids());
    const servers = new Map<string, Holder[]>();
    for (const holder of holders) {
      const key = serverKey(holder.target);
      if (!servers.get(key)?.push(holder)) servers.set(key, [holder]);
    }
    return {
      servers,
      kept: [...new Set(holders.flatMap(({ target }) => tendedFiles(target).map(({ path }) => path)))],
    };
  }

  async #installed(names: readonly string[]): Promise<Holder[]> {
    const { bindings } = this.#context.records;
    const holders = [];
    for (const name of names)
      for (const target of (await bindings.get(name).catch((cause) => void this.unread.set(name, cause)))
        ?.data.targets ?? [])
        if (Object.keys(target.state?.digests ?? {}).length > 0) holders.push({ name, target });
    return holders;
  }
}

interface Holder {
  name: string;
  target: Target;
}

/** The target with what was found out about its clients. What it knows of its certificate stays. */
export function withClients(target: Target, found: TargetState | undefined): Target {
  const { state } = target;
  if (!state || !found) return target;
  const { clients, doubtedWorkers, unconfirmed } = found;
  const digests = { ...state.digests };
  for (const { path } of tendedFiles(target)) digests[path] = found.digests[path] ?? digests[path] ?? "";
  return { ...target, state: { ...state, digests, clients, doubtedWorkers, unconfirmed } };
}

/** The states in what was tended, by certificate and target. */
export function statesIn(
  tended: Tended | undefined,
): (name: string, target: Target) => TargetState | undefined {
  const keyOf = (name: string, { type, files }: Target) => `${name} ${type} ${files[0]?.path}`;
  const states = new Map(
    [...(tended?.states ?? [])].map(([{ outline, target }, state]) => [keyOf(outline.name, target), state]),
  );
  return (name, target) => states.get(keyOf(name, target));
}
