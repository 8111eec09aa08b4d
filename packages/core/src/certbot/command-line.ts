import { isAbsolute, join } from "node:path";
import type { Host } from "../host/host.ts";
import { decodeText } from "../system/text.ts";
import { DEFAULT_ROOT } from "./tree.ts";

// What a scheduler's command line tells about a run of certbot.

const RENEWS = /(^|[\s/;&|(])(certbot|certbot-auto|letsencrypt)\s(.*\s)?renew(?![\w.-])/;
const QUOTED = /"[^"]*"|'[^']*'/g;
/** What the packages and certbot's manual put before it: a check that it is there, and a random delay. */
const PRELUDE = /^\s*(\S*\/)?(test|\[|sleep|perl|python[\d.]*)\s/;

export function runsRenew(command: string): boolean {
  // certctl's own line has the word too, after a home that could have any name.
  return RENEWS.test(command.replace(QUOTED, "x").replace(/--home \S+/, ""));
}

/** Whether the command only runs certbot, so that disabling it loses nothing else. */
export function onlyRenews(command: string): boolean {
  const bare = command.replace(QUOTED, "x").replace(/\s#.*|\d?>&\d|&>/g, " ");
  // In a container, the same path is another folder.
  if (/\b(docker|podman|ssh)\b/.test(bare)) return false;
  return bare.split(/[;&|]+/).every((part) => !part.trim() || RENEWS.test(part) || PRELUDE.test(part));
}

export type RunHooks = Partial<Record<"pre" | "post" | "deploy", string>>;

const WORD = String.raw`(?:"(?:\\.|[^"\\])*"|'[^']*'|\\.|[^\s;&|"'\\])+`;
const HOOK = new RegExp(String.raw`--(pre|post|deploy|renew)-hook[=\s]+(${WORD})`, "g");

/** The hooks on a shell's or a unit's command line, as certbot gets them. */
export function hooksIn(command: string): RunHooks {
  const unquote = (word: string) =>
    word.replace(/"((?:\\.|[^"\\])*)"|'([^']*)'|\\(.)/g, (_all, double, single, escaped) =>
      double === undefined ? (single ?? escaped) : double.replace(/\\([$`"\\])/g, "$1"),
    );
  return Object.fromEntries(
    [...command.matchAll(HOOK)].map(([, stage, word = ""]) => [
      stage === "renew" ? "deploy" : stage,
      unquote(word),
    ]),
  );
}

/** The hooks that `cli.ini` gives every run. */
export function hooksInIni(host: Host, root: string): RunHooks {
  const path = join(root, "cli.ini");
  const lines = host.stat(path) ? decodeText(host.read(path)) : "";
  return Object.fromEntries(
    [...lines.matchAll(/^[ \t]*(pre|post|deploy|renew)[-_]hook[ \t]*[=:][ \t]*(.*\S)/gm)].map(
      ([, stage, value = ""]) => [
        stage === "renew" ? "deploy" : stage,
        value.replace(/^(["'])([^"']*)\1$/, "$2"),
      ],
    ),
  );
}

/** Whether this run of certbot works on that folder. A path that only a shell could spell out is no match. */
export function worksOn(host: Host, command: string, root: string): boolean {
  const ini = optionIn(command, "-c|--config") ?? join(DEFAULT_ROOT, "cli.ini");
  const settings = host.stat(ini) ? decodeText(host.read(ini)) : "";
  const folder =
    optionIn(command, "--config-dir") ??
    /^[ \t]*config[-_]dir[ \t]*=[ \t]*(.*\S)/m.exec(settings)?.[1] ??
    DEFAULT_ROOT;
  return (
    isAbsolute(folder) && host.stat(folder) !== undefined && host.realPath(folder) === host.realPath(root)
  );
}

function optionIn(command: string, names: string): string | undefined {
  // A Python command before certbot's may have a -c too, which is not certbot's option.
  const fromCertbot = command.slice(Math.max(0, command.search(/(certbot|certbot-auto|letsencrypt)\s/)));
  const [, double, single, bare] =
    new RegExp(`[\\s"'](?:${names})[=\\s]+(?:"([^"]*)"|'([^']*)'|([^\\s;&|"']+))`).exec(fromCertbot) ?? [];
  return double ?? single ?? bare;
}
