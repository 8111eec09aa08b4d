import type { CertctlEvent } from "../api/events.ts";
import { SECOND } from "../system/time.ts";
import type { LockOptions, Store } from "./store.ts";

const PATIENCE = 1.5 * SECOND;

/** By the part of a lock's name before `=`, what its holder is doing. */
const HOLDERS: Record<string, (subject?: string) => string> = {
  apply: () => "applying a file",
  edit: () => "editing a configuration",
  deploy: () => "deploying",
  certificate: (name) => `working on ${name}`,
  ca: (name) => `working on the CA ${name}`,
  account: () => "working on the ACME account",
};

/** Has the store say what it waits for, whenever another process holds a lock for more than a moment. */
export function announceWaits(store: Store, emit: (event: CertctlEvent) => void): void {
  const withLock = store.withLock.bind(store);
  /** The locks that this process holds, or has said that it waits for. */
  const known = new Set<string>();
  store.withLock = async <T>(name: string, work: () => Promise<T>, options: LockOptions = {}) => {
    let timer: NodeJS.Timeout | undefined;
    let hasSpoken = false;
    const speak = () => {
      if (known.has(name)) return;
      known.add(name);
      hasSpoken = true;
      const [kind = "", subject] = name.split("=");
      const doing = options.holderIs ?? HOLDERS[kind]?.(subject) ?? `holding the lock ${name}`;
      emit({ type: "notice", message: `Waiting for another certctl that is ${doing}` });
    };
    const onWait = () => {
      if (!options.isSilent) timer = setInterval(speak, PATIENCE).unref();
      options.onWait?.();
    };
    const holding = () => {
      clearInterval(timer);
      hasSpoken = false;
      known.add(name);
      return work().finally(() => known.delete(name));
    };
    try {
      return await withLock(name, holding, { ...options, onWait });
    } finally {
      clearInterval(timer);
      if (hasSpoken) known.delete(name);
    }
  };
}
