import type { Host } from "@certctl/core/adapter";
import { statFile } from "../config/paths.ts";

const MAX_READ = 256 * 1024;
const MAX_QUOTED = 5;
const ENTRY = /\[(emerg|alert|crit|error|warn)\] (\d+)#\d+: (.*)/g;

interface Entry {
  level: string;
  pid: number;
  text: string;
}

/** What nginx's error logs gain from now on. A log that is no readable file gains nothing. */
export class ErrorLog {
  readonly #host: Host;
  readonly #starts = new Map<string, number>();

  constructor(host: Host, paths: readonly string[]) {
    this.#host = host;
    for (const path of paths) this.#starts.set(path, statFile(host, path)?.size ?? 0);
  }

  /** Whether this master gave up a reload. It logs a taken port five times before it does. */
  showsRefusalBy(master: number): boolean {
    return this.#entries().some(
      ({ level, pid, text }) =>
        pid === master && level === "emerg" && !/Address (already )?in use/.test(text),
    );
  }

  /** The lines worth showing. Those about one connection, marked `*N`, count only when they concern TLS. */
  complaints(): string | undefined {
    const entries = this.#entries().filter(
      ({ text }) => !text.startsWith("*") || /certificate|SSL_/.test(text),
    );
    const grave = entries.filter(({ level }) => level !== "warn");
    const lines = new Set((grave.length > 0 ? grave : entries).map(({ text }) => text.slice(0, 500)));
    return (
      [...lines]
        .slice(-MAX_QUOTED)
        .map((line) => `error log: ${line}`)
        .join("\n") || undefined
    );
  }

  #entries(): Entry[] {
    return [...this.#starts]
      .flatMap(([path, start]) => [...readSince(this.#host, path, start).matchAll(ENTRY)])
      .map(([, level = "", pid, text = ""]) => ({ level, pid: Number(pid), text }));
  }
}

function readSince(host: Host, path: string, start: number): string {
  const size = statFile(host, path)?.size;
  if (!size || size === start) return "";
  // A log that shrank has been rotated.
  const from = Math.max(size < start ? 0 : start, size - MAX_READ);
  return host.readPart(path, from, size - from).toString();
}
