import { basename, dirname, isAbsolute, normalize } from "node:path";
import type { FileChange, Host } from "@certctl/core/adapter";
import { covers } from "@certctl/core/x509";
import type { Inventory, Slot } from "../inventory.ts";
import { identify, keyFileFor, readPem } from "../pem-file.ts";
import { isDeclaredDefault } from "../selection.ts";
import { holdsCertificate } from "../usage.ts";
import { Declined, type RuntimeApi } from "./api.ts";

type Step = () => Promise<void>;

/** Puts changed files into a running HAProxy without a reload. Throws `Declined` if it takes one. */
export class HotSwap {
  readonly #host: Host;
  readonly #api: RuntimeApi;
  /** Undefined when the configuration is out of our sight. */
  readonly #inventory: Inventory | undefined;
  readonly #names = new Map<string, string[]>();

  constructor(host: Host, api: RuntimeApi, inventory: Inventory | undefined) {
    this.#host = host;
    this.#api = api;
    this.#inventory = inventory;
  }

  /** False when HAProxy uses none of the files. All is planned first, so that a reload is the only change. */
  async apply(changes: readonly FileChange[]): Promise<boolean> {
    const steps: Step[] = [];
    for (const change of withKeys(this.#host, changes, this.#inventory)) {
      if (holdsCertificate(change)) steps.push(...(await this.#planCertificate(change)));
      else this.#refuseCaFile(change);
    }
    for (const step of steps) await step();
    return steps.length > 0;
  }

  /** Whether the running process has this leaf wherever it has loaded the file. */
  async holds(path: string, leaf: Buffer): Promise<boolean> {
    const names = await this.#running(path, this.#inventory?.loading(path) ?? []);
    for (const name of names) if (!(await this.#api.holds(name, leaf))) return false;
    return names.length > 0;
  }

  async #planCertificate({ path, content }: FileChange): Promise<Step[]> {
    const slots = this.#inventory?.loading(path) ?? [];
    const known = await this.#running(path, slots);
    const steps: Step[] = [];
    if (content === undefined) {
      for (const name of known) {
        const directories = await this.#directories(dirname(name));
        steps.push(() => this.#api.remove(name, directories));
      }
      return steps;
    }

    if (!this.#inventory && known.length === 0) return [await this.#planUnseen(path, content)];
    refuseUnknowns(this.#host, slots);
    this.#refuseReordering(slots, content);
    for (const name of known) {
      if (!(await this.#api.isInUse(name))) throw new Declined(`a swap of ${name} would reach no listener`);
      steps.push(() => this.#api.replace(name, content));
    }
    const unknown = slots.filter((slot) => !known.some((name) => sameName(name, slot.name)));
    for (const slot of new Map(unknown.map((each) => [each.name, each])).values()) {
      const { name, crt } = slot;
      const directories = crt.isDirectory ? await this.#directories(crt.name) : [];
      if (!directories[0]) throw new Declined(`the running HAProxy has not loaded ${name}`);
      if (this.#isFirst(slot)) throw new Declined(`${name} becomes the default certificate only by a reload`);
      steps.push(() => this.#api.add(`${directories[0]}/${basename(name)}`, content, directories));
    }
    return steps;
  }

  /** In a container the file has another path. It is ours if it has our file name and is for our names. */
  async #planUnseen(path: string, content: string): Promise<Step> {
    const directories = await this.#directories(dirname(path));
    if (directories[0])
      return () => this.#api.add(`${directories[0]}/${basename(path)}`, content, directories);
    const loaded = await this.#list("cert");
    const [name, ...others] = loaded.filter((each) => basename(each) === basename(path));
    const ours = identify(content)?.names ?? [];
    if (name && others.length === 0 && (await this.#api.namesIn(name)).every((each) => covers(ours, each))) {
      return () => this.#api.replace(name, content);
    }
    throw new Declined(`${path} is not among HAProxy's certificates (${loaded.slice(0, 10).join(", ")})`);
  }

  /**
   * The Runtime API has commands for CA and CRL files, but they are not safe. A revoked client can still
   * resume its TLS session, which skips verification. And on 2.6 every later swap of a certificate on that
   * bind answers "Success!" and changes nothing.
   */
  #refuseCaFile({ path }: FileChange): void {
    if (this.#inventory?.trusts(path) === false && this.#inventory.config.unresolved.length === 0) return;
    throw new Declined(`${path} is a CA or CRL file, which takes a reload`);
  }

  /** Of two certificates for one name, or two defaults, the first is served. A swapped one goes to the back. */
  #refuseReordering(slots: Slot[], content: string): void {
    const inventory = this.#inventory;
    const identity = identify(content);
    if (!inventory || !identity) return;
    for (const slot of slots) {
      const names = inventory.selectors(slot, identity);
      for (const bind of inventory.bindsOf(slot)) {
        const { before, after } = inventory.neighbours(slot, bind);
        const isDefault = !bind.strictSni && (before.length === 0 || isDeclaredDefault(slot.crt));
        for (const other of after) {
          const theirs = inventory.identity(other);
          if (theirs?.family !== identity.family) continue;
          if (inventory.selectors(other, theirs).some((name) => names.includes(name)))
            throw new Declined(`${other.path} is for the same name and would take its place`);
          if (isDefault && isDeclaredDefault(other.crt))
            throw new Declined(`${other.path} would take its place as the default certificate`);
        }
      }
    }
  }

  /** Whether a start would load this file first, and so show it to clients that send no known name. */
  #isFirst(slot: Slot): boolean {
    const inventory = this.#inventory;
    const binds = inventory?.bindsOf(slot) ?? [];
    return binds.some((bind) => !bind.strictSni && inventory?.neighbours(slot, bind).before.length === 0);
  }

  /** The names under which the running process has loaded this file. */
  async #running(path: string, slots: Slot[]): Promise<string[]> {
    const entry = this.#host.entryOf(path);
    return (await this.#list("cert")).filter(
      (name) =>
        slots.some((slot) => sameName(name, slot.name)) ||
        (isAbsolute(name) && basename(name) === basename(entry) && this.#host.entryOf(name) === entry),
    );
  }

  async #directories(name: string): Promise<string[]> {
    return (await this.#list("crt-list")).filter((each) => sameName(each, name));
  }

  async #list(kind: "cert" | "crt-list"): Promise<string[]> {
    const names = this.#names.get(kind) ?? (await this.#api.names(kind));
    this.#names.set(kind, names);
    return names;
  }
}

/** A swap proves only the memory. Where a start would read more than we send, only a reload shows the result. */
function refuseUnknowns(host: Host, slots: Slot[]): void {
  for (const { path, crt } of slots) {
    if (crt.needsReload) throw new Declined(`the option "${crt.needsReload}" (${crt.at}) takes a reload`);
    const extra = [path, path.replace(/\.crt$/, "")]
      .flatMap((stem) => ["ocsp", "issuer", "sctl"].map((extension) => `${stem}.${extension}`))
      .find(host.stat);
    if (extra) throw new Declined(`${extra} is loaded with the certificate, which takes a reload`);
  }
}

function sameName(a: string, b: string): boolean {
  return normalize(`${a}/`) === normalize(`${b}/`);
}

/** HAProxy takes a certificate and its separate key in one payload, even if the key did not change. */
function withKeys(host: Host, changes: readonly FileChange[], inventory?: Inventory): FileChange[] {
  const strayKeys = new Set(changes.filter(({ role }) => role === "key").map(({ path }) => path));
  const merged = changes.flatMap((change) => {
    if (change.role !== "fullchain") return change.role === "key" ? [] : change;
    const stored = inventory?.loading(change.path).find(({ crt }) => crt.keyPath)?.crt.keyPath;
    const rule = inventory?.keyFilesFor(change.path) ?? { loaded: true, replacesExtension: false };
    const keyPath = stored ?? keyFileFor(change.path, rule);
    if (!keyPath) throw new Declined(`HAProxy loads no key beside ${change.path}`);
    strayKeys.delete(keyPath);
    const key = changes.find(({ path }) => path === keyPath)?.content ?? readPem(host, keyPath);
    // A copy of this key that is kept for other programs is no stray.
    for (const copy of changes) if (copy.content === key) strayKeys.delete(copy.path);
    return { ...change, content: change.content && `${change.content}\n${key}` };
  });
  const [stray] = strayKeys;
  if (stray) throw new Declined(`${stray} changed without its certificate`);
  return merged;
}
