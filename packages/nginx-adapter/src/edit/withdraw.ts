import { basename, dirname, resolve } from "node:path";
import type { ConfigChange, Host } from "@certctl/core/adapter";
import { all, type Span, textOf } from "../config/directives.ts";
import { readConfig } from "../config/read.ts";
import { type Layout, readLayout, type Site } from "../config/sites.ts";
import {
  ANY_FOLDER,
  Draft,
  isAdded,
  nameOf,
  OUR_BREAK,
  SHARED,
  stemOf,
  textAt,
  withChanges,
} from "./draft.ts";
import { overflowsWith } from "./name-hash.ts";

const literal = (text: string) => text.replace(/[.+]/g, "\\$&");
/** Patterns for the files of a certificate's edits, and for the mark of any certificate. */
const filesOf = (name: string) => `${ANY_FOLDER}/${literal(stemOf(name))}(?:=\\d+)?\\.conf`;
const MARK = "#certctl ([\\w.@+=-]+): ";

type Rewrite = (text: string) => string;

/** Takes back every edit that was made for a certificate, and the shared lines if no other site needs them. */
export function withdraw(host: Host, mainFile: string, name: string): ConfigChange[] {
  const own = takeOut(host, mainFile, name);
  const shared = own.length > 0 ? takeOut(withChanges(host, own), mainFile, SHARED) : [];
  if (shared.length === 0 || overflowsWith({ host, file: mainFile }, [...own, ...shared])) return own;
  const afterBoth = (change: ConfigChange) => ({
    ...change,
    after: (shared.find(({ path }) => path === change.path) ?? change).after,
  });
  return [...own.map(afterBoth), ...shared.filter(({ path }) => !own.some((each) => each.path === path))];
}

/** Our files go last. */
function takeOut(host: Host, mainFile: string, name: string): ConfigChange[] {
  const file = filesOf(name);
  // A line break that ends a mark's comment is not the include's. Without it, code would be commented out.
  const space = `(?:(?<!${OUR_BREAK}\\r?)\\r?\\n[ \\t]*| )?`;
  const include = new RegExp(`${space}(?:${MARK})?include (${file});(?:${OUR_BREAK}\\r?\\n)?`, "g");
  const disabled = new RegExp(`#certctl ${literal(stemOf(name))}: (?:([^\\n]*?)${OUR_BREAK}\\r?\\n)?`, "g");
  const config = readConfig(host, mainFile);
  const layout = readLayout(host, mainFile, config);
  const handovers = handOverDefaults(layout, name);
  const rewrites = [...handOverPairs(layout, name), ...handovers.map(({ rewrite }) => rewrite)];
  const edited = new Map<string, ConfigChange>();
  const ours = new Map<string, ConfigChange>();
  for (const { path: written, text: before } of config.sources) {
    const path = host.realPath(written);
    const kept = rewrites.reduce((text, rewrite) => rewrite(text), before);
    const after = kept.replace(include, "").replace(disabled, "$1");
    if (new RegExp(`/${file}$`).test(written)) ours.set(path, { path, before });
    else if (after !== before) edited.set(path, { path, before, after });
    // A file whose include another edit has switched off is not among the sources.
    for (const [, mark, own = ""] of kept.matchAll(include)) {
      const path = host.realPath(resolve(dirname(mainFile), own));
      const before = mark && textAt(host, path);
      if (before) ours.set(path, { path, before });
    }
  }
  const added = [...new Set(handovers.map(({ draft }) => draft))].flatMap((draft) => draft.changes());
  return [...added, ...edited.values(), ...ours.values()];
}

/** The certificates for which an edit has left an `include` or a directive that is switched off. */
export function editedFor(host: Host, mainFile: string): string[] {
  const trace = new RegExp(`include ${ANY_FOLDER}/([\\w.@+=-]+)\\.conf;|${MARK}`, "g");
  const stems = readConfig(host, mainFile).sources.flatMap(({ text }) =>
    [...text.matchAll(trace)].map(([, file, mark]) => file?.replace(/=\d+$/, "") ?? mark ?? ""),
  );
  return [...new Set(stems)].filter((stem) => stem !== SHARED).map(nameOf);
}

/**
 * A later edit that gave a block other files has switched our `include` off. It relies on the pair that we
 * switched off staying so, and that passes to it.
 */
function handOverPairs({ sites }: Layout, name: string): Rewrite[] {
  const mark = `#certctl ${stemOf(name)}: `;
  const superseded = new RegExp(`${MARK}include ${filesOf(name)};`);
  const pair = new RegExp(`${literal(mark)}["']?(?:ssl_certificate|include)[^;]*;`, "g");
  return sites.flatMap(({ directive }) => {
    const block = textOf(directive.span);
    const heir = superseded.exec(block)?.[1];
    if (!heir) return [];
    const handed = block.replace(pair, (found) => found.replaceAll(mark, `#certctl ${heir}: `));
    return (text: string) => text.replace(block, () => handed);
  });
}

/**
 * The first edit that opens TLS ahead of a socket's default marks that block `default_server`. Later edits rely on
 * the mark, so while one of them is still ahead, it passes to that one.
 */
function handOverDefaults(layout: Layout, name: string): { draft: Draft; rewrite: Rewrite }[] {
  const { sites, sockets } = layout;
  const drafts = new Map<string, Draft>();
  return sockets.flatMap((socket) => {
    const first = sites.find((site) => site.sockets.includes(socket) && securerOf(site) !== name);
    const heir = first && sites.indexOf(first) < sites.indexOf(socket.defaultSite) && securerOf(first);
    if (!heir) return [];
    const marks = all(socket.defaultSite.scopes[1], "listen").filter(
      ({ args, span }) => args.includes("default_server") && ownerOf(span) === name,
    );
    const draft = drafts.get(heir) ?? new Draft(layout, heir, dirname(marks[0]?.span.source.path ?? "/"));
    drafts.set(heir, draft);
    return marks.map(({ span: { source } }) => {
      const [former, file] = [basename(source.path), draft.fileWith(source.text.split("\n").slice(1, -1), 2)];
      const mark = `#certctl ${stemOf(name)}: `;
      const lines = new RegExp(
        `${literal(mark)}listen\\b[^;]*;[^;]*?include ${ANY_FOLDER}/${literal(former)};`,
        "g",
      );
      const rename = (found: string) =>
        found.replaceAll(mark, `#certctl ${stemOf(heir)}: `).replace(`/${former};`, `/${file};`);
      return { draft, rewrite: (text: string) => text.replace(lines, rename) };
    });
  });
}

/** The certificate whose edit gave a block its TLS listeners. */
function securerOf({ scopes: [, own] }: Site): string | undefined {
  const listen = all(own, "listen").find(
    ({ args }) => args.includes("ssl") && !args.includes("default_server"),
  );
  return listen && ownerOf(listen.span);
}

function ownerOf(span: Span): string | undefined {
  return isAdded(span) ? nameOf(basename(span.source.path).replace(/(=\d+)?\.conf$/, "")) : undefined;
}
