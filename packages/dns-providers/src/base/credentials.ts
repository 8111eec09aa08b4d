import { CertctlError } from "@certctl/core/api";
import { decodeText, readInput } from "@certctl/core/system";

const MAX_BYTES = 1024 * 1024;
/** `NAME=value`, after any of the shell's `export`, an old certbot plugin's `package:` and acme.sh's `SAVED_`. */
const ASSIGNMENT = /^(?:export\s+)?(?:[\w-]+:)?(?:SAVED_)?([A-Za-z_]\w*)\s*=\s*(.*)$/;
const QUOTED = /^(?:'([^']*)'|"((?:[^"\\]|\\.)*)")\s*(?:[#;].*)?$/;

export const readSmallFile = (path: string) => decodeText(readInput(path, MAX_BYTES));

/**
 * The variables in a shell or ini file, by `[section]`; those before any section are under "". Nothing is
 * expanded or run, and a line that is no assignment is skipped.
 */
export function parseVariables(text: string): Map<string, Map<string, string>> {
  let section = new Map<string, string>();
  const sections = new Map([["", section]]);
  for (const line of text.split("\n").map((each) => each.trim())) {
    const [, heading] = /^\[([^\]]+)\]$/.exec(line) ?? [];
    if (heading) {
      section = sections.get(heading) ?? new Map();
      sections.set(heading, section);
    }
    const [, name, rest = ""] = ASSIGNMENT.exec(line) ?? [];
    if (!name) continue;
    const [, single, double] = QUOTED.exec(rest) ?? [];
    section.set(name, single ?? double?.replace(/\\(["\\$`])/g, "$1") ?? rest.split(/\s#/)[0]?.trim() ?? "");
  }
  return sections;
}

/** A credentials file, read for one order. It knows which secrets were taken from it, to keep them out of errors. */
export class Credentials {
  readonly path: string | undefined;
  readonly sections: Map<string, Map<string, string>>;
  readonly variables: Map<string, string>;
  readonly #secrets = new Set<string>();

  constructor(path: string | undefined) {
    this.path = path;
    this.sections = parseVariables(path ? readSmallFile(path) : "");
    this.variables = this.sections.get("") ?? new Map();
  }

  /** The first of these variables that is set. As in lego, `NAME_FILE` names a file that holds the value. */
  find(...names: string[]): string | undefined {
    for (const name of names) {
      const file = this.variables.get(`${name}_FILE`);
      const value = this.variables.get(name) || (file && readSmallFile(file).trim());
      if (value) return value;
    }
    return undefined;
  }

  need(...names: string[]): string {
    const value = this.find(...names);
    if (value) return value;
    throw this.#lacks([names]);
  }

  /** Names in one error all the settings that are missing. Each is given as the list of its spellings. */
  needAll(...settings: string[][]): void {
    const missing = settings.filter((names) => !this.find(...names));
    if (missing.length > 0) throw this.#lacks(missing);
  }

  /** One spelling of each is enough to fix the file. */
  #lacks(settings: string[][]): CertctlError {
    const names = settings.map(([name = ""]) => name);
    const lines = names.map((name) => `${name}=…`).join(", ");
    return this.fault(
      `does not set ${names.join(", ")}`,
      names.length > 1 ? `Add a line for each: ${lines}` : `Add the line ${lines}`,
    );
  }

  findSecret(...names: string[]): string | undefined {
    const value = this.find(...names);
    return value && this.hide(value);
  }

  secret(...names: string[]): string {
    const value = this.hide(this.need(...names));
    if (/^[ -~]+$/.test(value) && !/^\$|\$\(|`/.test(value)) return value;
    throw this.fault(
      `does not hold a plain value for ${names[0]}`,
      "Write the secret itself there: the file is read, not run.",
    );
  }

  /** An API's address. The value is never shown, as it may hold a password. */
  url(names: string[], standard?: string): URL {
    const text = standard ? (this.find(...names) ?? standard) : this.need(...names);
    if (/^https?:\/\//i.test(text) && URL.canParse(text)) {
      const url = new URL(text);
      if (url.password) this.hide(url.password);
      return url;
    }
    throw this.fault(`does not hold a URL for ${names[0]}`, "Give one that starts with https:// or http://.");
  }

  /** Marks a text as secret, and returns it. */
  hide(secret: string): string {
    if (secret) this.#secrets.add(secret);
    return secret;
  }

  /** For text from outside, which may quote what it was sent. */
  redact(text: string): string {
    return [...this.#secrets]
      .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)])
      .sort((a, b) => b.length - a.length)
      .reduce((rest, secret) => rest.replaceAll(secret, "[secret]"), text);
  }

  fault(what: string, hint: string): CertctlError {
    return new CertctlError("INVALID_FILE", `${this.path ?? "The environment"} ${what}`, { hint });
  }
}
