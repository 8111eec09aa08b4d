import { once } from "node:events";
import type { ServeOptions } from "@certctl/core/api";
import {
  type Context,
  compactLedgers,
  deployCaFiles,
  fingerprintOf,
  loadAuthority,
  maintainAuthority,
  noteServedCrls,
  recoverRevocations,
  takingTurns,
} from "@certctl/core/ca";
import { formatAddress, MINUTE, toCertctlError } from "@certctl/core/system";
import { crlFolder } from "./leaf.ts";
import { newRates } from "./limits.ts";
import { listen } from "./listener.ts";
import { openNonces } from "./nonces.ts";
import { Orders } from "./orders.ts";
import { issueOwnCertificate } from "./own-certificate.ts";
import { respond } from "./respond.ts";
import type { Service } from "./service.ts";
import { parseSettings } from "./settings.ts";

/** Runs the ACME server until `signal` fires, and then lets the requests under way finish. */
export async function serve(context: Context, options: ServeOptions): Promise<void> {
  const settings = parseSettings(options);
  const { name, root } = await loadAuthority(context, options.name);
  const load = () => loadAuthority(context, name);
  const work = new Work(context);
  const service: Service = {
    context,
    ca: name,
    settings,
    nonces: await openNonces(context),
    orders: new Orders(context),
    rates: newRates(),
    validating: new Map(),
    finalizing: takingTurns(),
    publishCrls: work.chore(() => deployCaFiles(context, [name], "The new CRL is stored")),
  };

  // Before any request, so that a client that was shut out before a restore cannot enrol.
  const recovered = await recoverRevocations(context);
  // Signing for itself shows, before any client asks, that the CA's key and the store work.
  let own = await issueOwnCertificate(service, await load());
  const listener = await listen(
    settings.listen,
    (request, response) => work.track(respond(service, request, response)),
    work.report,
  );
  listener.setCertificate(own.credentials);

  const renewOwn = work.chore(async () => {
    const ca = await load();
    if (own.isGood(ca)) return;
    own = await issueOwnCertificate(service, ca);
    listener.setCertificate(own.credentials);
    context.emit({ type: "done", message: "Renewed the server's own certificate" });
  });
  // Each is a chore of its own, so that one's failure does not stop the rest.
  const chores = [
    renewOwn,
    work.chore(
      async () => (await maintainAuthority(context, await load())) === "unchanged" || service.publishCrls(),
    ),
    work.chore(() => service.orders.sweep()),
    work.chore(() => service.nonces.sweep()),
    work.chore(() => compactLedgers(context)),
  ];
  const tend = () => {
    for (const chore of chores) chore();
  };
  const timer = setInterval(tend, MINUTE);
  const unwatch = context.store.watch(
    (changed) => changed === context.records.authorities.name && renewOwn(),
  );
  try {
    await noteServedCrls(context, name, crlFolder(settings));
    if (recovered.includes(name)) service.publishCrls();
    tend();
    const directory = new URL(`https://${formatAddress(settings.outside)}/acme/directory`).href;
    context.emit({ type: "done", message: `Serving the CA ${name} at ${directory}` });
    options.onListening?.({ directory, rootFingerprint: fingerprintOf(root) });
    const { signal = new AbortController().signal } = options;
    if (!signal.aborted) await once(signal, "abort");
  } finally {
    clearInterval(timer);
    listener.stop();
    await unwatch();
    await work.settle();
    listener.dropConnections();
    await work.settle();
  }
}

/** What is under way, so that the store is not closed beneath it. A failure is logged, and the server goes on. */
class Work {
  readonly #context: Context;
  readonly #running = new Set<Promise<unknown>>();

  constructor(context: Context) {
    this.#context = context;
  }

  report = (error: unknown): void => {
    const { message, hint, code } = toCertctlError(error);
    this.#context.emit({ type: "error", message, hint, code });
  };

  track(work: Promise<unknown>): void {
    const tracked = work.catch(this.report).finally(() => this.#running.delete(tracked));
    this.#running.add(tracked);
  }

  /** A function that starts `run`. Calls that come while it runs become one more run afterwards. */
  chore(run: () => Promise<unknown>): () => void {
    let owed = 0;
    const loop = async () => {
      for (; owed > 0; owed--) await run().catch(this.report);
    };
    return () => {
      owed = Math.min(owed + 1, 2);
      if (owed === 1) this.track(loop());
    };
  }

  async settle(): Promise<void> {
    await Promise.all(this.#running);
  }
}
