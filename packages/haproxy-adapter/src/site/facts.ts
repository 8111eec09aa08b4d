import type { CertificateOutline, CipherList, TargetFile } from "@certctl/core/adapter";
import { testsHost, testsOf } from "../config/condition.ts";
import type { Bind, Crt } from "../config/model.ts";
import { valuesOf } from "../config/words.ts";
import type { Inventory } from "../inventory.ts";
import { familyOf } from "../pem-file.ts";

// What the sites ask of a certificate that is yet to be ordered: its kind of key, and its names.

export function cipherLists(
  inventory: Inventory,
  use?: { certificate: CertificateOutline; files: readonly TargetFile[] },
): CipherList[] {
  const { binds, crts, sections } = inventory.config;
  const globals = sections.flatMap(({ type, lines }) => (type === "global" ? lines : []));
  const line = globals.findLast(({ words }) => words[0] === "ssl-default-bind-ciphers");
  const byDefault = line ? [{ list: line.words[1] ?? "", at: line.at }] : [];
  if (!use) return [...byDefault, ...[...binds, ...crts].flatMap(ownList)];

  const { names, keyType } = use.certificate;
  const ours = use.files.flatMap(({ path }) => inventory.loading(path));
  const hasOtherKind = (bind: Bind) =>
    names.every((name) =>
      inventory
        .byName(bind)
        .get(name)
        ?.some((slot) => !ours.includes(slot) && inventory.identity(slot)?.family !== familyOf(keyType)),
    );
  return ours.flatMap((slot) =>
    inventory
      .bindsOf(slot)
      .filter((bind) => takesOldTls([...bind.options, ...(slot.crt.options ?? [])]) && !hasOtherKind(bind))
      .flatMap((bind) => [...ownList(slot.crt), ...ownList(bind), ...byDefault].slice(0, 1)),
  );
}

function ownList({ options = [], at }: Bind | Crt): CipherList[] {
  return valuesOf(options, "ciphers")
    .slice(-1)
    .map((list) => ({ list, at }));
}

function takesOldTls(options: string[]): boolean {
  const least = valuesOf(options, "ssl-min-ver").at(-1);
  return least !== "TLSv1.3" && !options.includes("force-tlsv13") && !options.includes("no-tlsv12");
}

const hostLists = new WeakMap<Inventory, Map<string, string[]>>();

/** The hosts that one test lists together with one of these names, and that no certificate is loaded for. */
export function aliasesOf(inventory: Inventory, names: readonly string[]): string[] {
  const lists = hostLists.get(inventory) ?? listsByHost(inventory);
  hostLists.set(inventory, lists);
  const secure = inventory.config.binds.filter(({ ssl }) => ssl);
  const hasFile = (host: string) =>
    secure.some((bind) =>
      [host, host.replace(/^[^.]+/, "*")].some((each) => inventory.byName(bind).has(each)),
    );
  return names.flatMap((name) => lists.get(name) ?? []).filter((host) => !hasFile(host));
}

function listsByHost({ config }: Inventory): Map<string, string[]> {
  const lists = new Map<string, string[]>();
  for (const proxy of config.sections) {
    for (const line of proxy.lines) {
      const tests =
        line.words[0] === "acl"
          ? [line.words.slice(2)]
          : line.words.includes("{")
            ? testsOf(line, proxy)
            : [];
      for (const test of tests.filter((each) => testsHost(each) && !each.includes("-f"))) {
        const hosts = test
          .slice(1)
          .flatMap((word) => /^[a-z\d][a-z\d.-]*\.[a-z]+$/.exec(word.toLowerCase())?.[0] ?? []);
        for (const host of hosts) lists.set(host, [...(lists.get(host) ?? []), ...hosts]);
      }
    }
  }
  return lists;
}
