import { isIP } from "node:net";
import type { Host } from "../../host/host.ts";
import { localAddressTest } from "../../host/network.ts";
import type { SiteMap } from "../../seams/adapter.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { sleep } from "../../system/time.ts";
import { covers } from "../../x509/names.ts";
import type { EditRetry } from "../outcome.ts";
import type { Plan } from "../plan.ts";
import { type Harm, harmIn, wasDenied, wasDown, wasReached } from "./harm.ts";
import { keyOfPage, type Page, type Visit, visit } from "./visit.ts";

// Visits a server's sites before an edit of its configuration and after it. A renewal edits nothing, and visits nothing.

const PARALLEL_VISITS = 8;
/** Where there are more, a sample stands for them. */
const MAX_PATHS = 50;
const MAX_NEIGHBOURS = 30;
const UNKNOWN_NAME = "unknown-name.invalid";
/** The pauses before an application that fails is asked again: enough for a rate limit to pass. */
const PAUSES = [0, 0, 50, 50, 100, 200, 400, 800, 1500, 2000];

/** `plan` is undefined for a harm to a neighbour, which any of the edits may have done. */
export interface Blame extends Harm {
  plan?: Plan;
}

export class SiteWatch {
  readonly #isLocal: (address: string) => boolean;
  /** By name, the plan that edits its site. Undefined for a neighbour. */
  readonly #owners = new Map<string, Plan | undefined>();
  /** By name and path, the visits from before the edit. */
  readonly #before = new Map<string, Map<string, Visit[]>>();
  readonly #plans: readonly Plan[];
  readonly #map: SiteMap;

  constructor(host: Host, map: SiteMap, plans: readonly Plan[]) {
    this.#isLocal = localAddressTest(host);
    this.#map = this.#local(map);
    this.#plans = plans;
    for (const plan of plans.filter(isWatched)) {
      const wildcards = plan.outline.names.filter((name) => name.startsWith("*."));
      const under = wildcards.length > 0 ? map.names.filter((name) => covers(wildcards, name)) : [];
      for (const name of plan.outline.names
        .filter((each) => !wildcards.includes(each))
        .concat(sample(under, MAX_NEIGHBOURS)))
        this.#owners.set(name, plan);
    }
    const others = map.names.filter((name) => !this.#owners.has(name));
    for (const name of [...sample(others, MAX_NEIGHBOURS), UNKNOWN_NAME]) this.#owners.set(name, undefined);
  }

  async visitBefore(): Promise<void> {
    const pages = [...this.#owners].flatMap(([name, plan]) => {
      const paths = new Set([
        "/",
        ...(plan ? sample(this.#map.pathsFor(name).filter(isLiteral), MAX_PATHS) : []),
      ]);
      this.#before.set(name, new Map([...paths].map((path) => [path, []])));
      return this.#map
        .listenersFor(name)
        .flatMap((listener) => [...paths].map((path) => ({ listener, name, path })));
    });
    for (const seen of await mapLimited(pages, PARALLEL_VISITS, (page) => visit(page, this.#map))) {
      const { listener, name, path } = seen.page;
      // What a default site did with one of the edited names is no loss when the name gets its own.
      const isStrangers = seen.metStranger || (!listener.isNamed && !wasReached(seen));
      if (!(this.#owners.get(name) && isStrangers)) this.#before.get(name)?.get(path)?.push(seen);
    }
  }

  /** `edited` is the map of the configuration that is live now. */
  async findHarm(edited: SiteMap): Promise<Blame[]> {
    const map = this.#local(edited);
    const ownNames = this.#plans.flatMap(({ outline }) => outline.names);
    const replaced = this.#plans.flatMap(({ old }) => old?.der ?? []);
    const comparisons = [...this.#before].flatMap(([name, paths]) => {
      const listeners = map.listenersFor(name);
      return [...paths].flatMap(([path, earlier]) => {
        if (path !== "/" && !earlier.some((each) => wasReached(each) || wasDenied(each) || wasDown(each)))
          return [];
        const pages = new Map<string, { page: Page; before?: Visit }>();
        for (const page of listeners.map((listener) => ({ listener, name, path })))
          if (page.listener.isNamed && this.#owners.get(name)) pages.set(keyOfPage(page), { page });
        for (const before of earlier) pages.set(keyOfPage(before.page), { page: before.page, before });
        return [...pages.values()].map((each) => ({ ...each, earlier }));
      });
    });
    const blamed = new Set<Plan | undefined>();
    const found = await mapLimited(comparisons, PARALLEL_VISITS, async ({ page, before, earlier }) => {
      const plan = this.#owners.get(page.name);
      for (let tries = 0; ; tries++) {
        const now = await visit(page, map);
        const harm = harmIn({ now, before, earlier, ownNames, replaced });
        if (!harm) return [];
        const pause = PAUSES[tries];
        if (now.ending !== "failing" || pause === undefined || blamed.has(plan))
          return blamed.add(plan) && [{ ...harm, plan }];
        await sleep(pause);
      }
    });
    return found.flat();
  }

  /** Whether an edit that did these harms deserves a second try. It has been undone by now. */
  async retryAfter(harms: readonly Blame[]): Promise<EditRetry | undefined> {
    const [first] = harms;
    if (!first) return undefined;
    // If the page no longer does what it did before, the application is flaky, or our reload put someone else's change live.
    for (let tries = 0; first.baseline && tries < 5; tries++) {
      const { ending, leaf } = await visit(first.baseline.page, this.#map);
      const old = first.baseline;
      if (ending !== old.ending || (old.leaf && !leaf?.equals(old.leaf))) return {};
    }
    return harms.every(({ mayBeRedirect }) => mayBeRedirect) ? { redirectLeftOut: first.message } : undefined;
  }

  /** A connection to an address that this host does not hold would reach some other host. */
  #local(map: SiteMap): SiteMap {
    const listenersFor = (name: string) =>
      map.listenersFor(name).filter(({ address }) => isIP(address.host) && this.#isLocal(address.host));
    const handlerOf = map.handlerOf?.bind(map);
    return { names: map.names, pathsFor: (name) => map.pathsFor(name), listenersFor, handlerOf };
  }
}

export function isWatched({ edit, target }: Plan): boolean {
  return edit !== undefined && target.verify !== false;
}

function isLiteral(path: string): boolean {
  return path.startsWith("/") && !path.startsWith("/.well-known/acme-challenge");
}

/** Evenly spread, and always with the first, which is often the default site. */
function sample<T>(items: readonly T[], limit: number): T[] {
  const step = Math.ceil(items.length / limit);
  return items.filter((_, index) => index % step === 0);
}
