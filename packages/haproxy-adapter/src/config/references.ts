import { isAbsolute, resolve } from "node:path";
import { readCrtList } from "./crt-list.ts";
import { firstUnknown } from "./crt-options.ts";
import type { Globals } from "./globals.ts";
import type { Line, ReadContext, Section } from "./lines.ts";
import type { ClientOptions, Crt, FileReference } from "./model.ts";
import { isKnown, spell, valuesOf } from "./words.ts";

/** Where OpenSSL keeps the certificates of `@system-ca`, on Debian and on Red Hat. */
const SYSTEM_CA_FOLDERS = ["/etc/ssl/certs", "/etc/pki/tls/certs"];

/** Turns the file names in a configuration into paths, and keeps the list of all that it met. */
export class References {
  readonly crts: Crt[] = [];
  readonly caFiles: FileReference[] = [];
  readonly unresolved: string[] = [];
  usesCwd = false;
  readonly #globals: Globals;
  readonly #context: ReadContext;
  /** By the name that HAProxy gives each. */
  readonly #stored = new Map<string, Crt>();

  constructor(context: ReadContext, globals: Globals) {
    this.#context = context;
    this.#globals = globals;
  }

  /** The path of a file that HAProxy makes, such as a socket, and so need not exist. */
  pathOf(name: string, line: Line): string {
    if (!isAbsolute(name) && !line.folder) this.usesCwd = true;
    return resolve(line.folder ?? this.#context.cwd, name);
  }

  /** The certificates and trust files among the options of a `bind`, `ssl-f-use` or `server` line. */
  follow(line: Line): { crts: Crt[]; clients: ClientOptions } {
    const { words } = line;
    const clients = this.#trust(words, line);
    const crts = words.flatMap((word, index) => {
      const keyword = words[index - 1];
      if (keyword === "crt" && words[0] === "ssl-f-use")
        return this.#crt(word, line, [], words.slice(1)).map((crt) => ({ ...crt, clients }));
      if (keyword === "crt") return this.#crt(word, line, []);
      if (keyword === "default-crt")
        return this.#crt(word, line, []).map((crt) => ({ ...crt, isDefault: true }));
      return keyword === "crt-list" ? this.#crtList(word, line) : [];
    });
    for (const crt of crts) this.crts.push(crt);
    return { crts, clients };
  }

  /** A `crt-store` section of HAProxy 3, whose certificates other lines call `@store/alias`. */
  store(section: Section): void {
    const bases: Record<string, string | undefined> = {
      "crt-base": this.#globals.value("crt-base"),
      "key-base": this.#globals.value("key-base"),
    };
    for (const line of section.lines) {
      const [keyword = "", value = ""] = line.words;
      if (keyword.endsWith("-base")) bases[keyword] = value;
      const [crt] = valuesOf(line.words, "crt");
      const file = keyword === "load" && crt && this.#file(crt, bases["crt-base"], line);
      if (!file) continue;
      const [alias] = valuesOf(line.words, "alias");
      const name =
        section.name || alias ? `@${section.name}/${alias ?? crt.replace(/^\//, "")}` : this.#nameOf(crt);
      const stored: Crt = {
        ...file,
        name,
        keyFiles: this.#globals.keyFiles(),
        isDirectory: false,
        filters: [],
        ...this.#options(line.words.slice(1), bases["key-base"], line),
      };
      this.#stored.set(name, stored);
      this.crts.push(stored);
    }
  }

  /** A file or directory of CA certificates or CRLs. Returns its paths, if they can be told. */
  trustFile(word: string, base: string | undefined, line: Line): string[] {
    const files =
      word === "@system-ca"
        ? SYSTEM_CA_FOLDERS.map((path) => ({ name: word, path, at: line.at }))
        : [this.#file(word, base, line) ?? []].flat();
    this.caFiles.push(...files);
    return files.map(({ path }) => path);
  }

  /** What HAProxy calls the certificate that a `crt` names. */
  #nameOf(word: string): string {
    return word.startsWith("@") ? word : under(this.#globals.value("crt-base"), word);
  }

  /** What a certificate's own options say. It has no field for what they leave open. */
  #options(options: string[], keyBase: string | undefined, line: Line): Partial<Crt> {
    const [key] = valuesOf(options, "key");
    const [acme] = valuesOf(options, "acme");
    const keyPath = key && this.#file(key, keyBase, line)?.path;
    const needsReload = key && !keyPath ? "key" : firstUnknown(options);
    return {
      ...(keyPath && { keyPath }),
      ...(acme && { acme }),
      ...(needsReload && { needsReload }),
      ...(options.length > 0 && { options }),
    };
  }

  #crt(word: string, line: Line, filters: string[], options: string[] = []): Crt[] {
    // Outside a crt-store, 3.2 ignores key-base although its manual does not say so. The file that exists decides.
    const [key = ""] = valuesOf(options, "key");
    const isUnderBase = key !== "" && !this.#context.host.stat(this.pathOf(key, line));
    const own = this.#options(options, isUnderBase ? this.#globals.value("key-base") : "", line);
    const stored = this.#stored.get(this.#nameOf(word));
    if (stored && !line.undecided) return [{ ...own, ...stored, filters, at: line.at }];
    if (word.startsWith("@") && !stored) {
      this.unresolved.push(`${line.at}: no crt-store has ${spell(word)}`);
      return [];
    }
    const file = this.#file(word, this.#globals.value("crt-base"), line);
    if (!file) return [];
    const stats = this.#context.host.stat(file.path);
    const isDirectory = stats?.isDirectory() ?? word.endsWith("/");
    const isBundle = !stats && !isDirectory && this.#globals.loadsExtra("bundle");
    return [{ ...file, ...own, isDirectory, isBundle, filters, keyFiles: this.#globals.keyFiles() }];
  }

  #crtList(word: string, line: Line): Crt[] {
    const list = this.#file(word, "", line);
    if (!list) return [];
    if (!this.#context.host.stat(list.path)?.isFile()) {
      this.unresolved.push(`${line.at}: the crt-list ${list.path} cannot be read`);
      return [];
    }
    return readCrtList(this.#context.host, list.path).flatMap(({ crt, options, filters, at }) => {
      const clients = this.#trust(options, { ...line, at });
      return this.#crt(crt, { ...line, at }, filters, options).map((each) => ({ ...each, clients }));
    });
  }

  #trust(words: string[], line: Line): ClientOptions {
    const verify = valuesOf(words, "verify").at(-1);
    const clients: ClientOptions = verify ? { verify } : {};
    for (const option of ["ca-file", "ca-verify-file", "crl-file"] as const) {
      for (const word of valuesOf(words, option))
        clients[option] = this.trustFile(word, this.#globals.value("ca-base"), line);
    }
    return clients;
  }

  #file(word: string, base: string | undefined, line: Line): FileReference | undefined {
    const name = under(base, word);
    const path = this.pathOf(name, line);
    const anchored = isAbsolute(name) || line.folder !== undefined || this.#context.cwdKnown;
    let doubt: string | undefined;
    if (line.undecided) doubt = `depends on the condition at ${line.undecided}`;
    else if (!isKnown(name + path)) doubt = "depends on a variable that is not set here";
    else if (!anchored && !this.#context.host.stat(path))
      doubt = "is relative to the folder in which HAProxy will start";
    if (!doubt) return { name, path, at: line.at };
    this.unresolved.push(`${line.at}: ${spell(name)} ${doubt}`);
    return undefined;
  }
}

function under(base: string | undefined, name: string): string {
  return base && !isAbsolute(name) ? `${base}/${name}` : name;
}
