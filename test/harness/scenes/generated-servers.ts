// Turns a recipe into a real nginx or HAProxy, with its files.
import { dirname, join } from "node:path";
import type { InstallOptions } from "../../../packages/cli/src/index.ts";
import { createHaproxy, createNginx, scratch, serialOf, writeFile } from "../index.ts";
import { type Pair, pairFor } from "./generated-certificates.ts";
import { type Existing, present, type Recipe, STRANGER } from "./generated-recipes.ts";

export interface Stage {
  server: { config: string; start(): Promise<void>; stop(): Promise<void> };
  install: InstallOptions;
  /** The file of each certificate that the server starts with, by serial. */
  files: Map<string, string>;
  /** Every name that selects a site, wildcards included, once our certificate is in place. */
  siteNames: string[];
  /** What the administrator does on the running server to make room for it. Returns how to take that back. */
  makeRoom?(): () => void;
  /** Puts a certificate in our site's place, as an administrator would without certctl. */
  installByHand(pair: Pair): void;
}

const sharedHosts = (recipe: Recipe) => present("127.0.0.1", recipe.secondAddress && "127.0.0.3");
export const hostsOf = (recipe: Recipe) => [...sharedHosts(recipe), ...present(recipe.bound && "127.0.0.2")];

/** Where a neighbour has one of our names, certctl is not expected to know which file is meant. */
const needsPath = ({ givenPath, twin, www, bound }: Recipe) =>
  Boolean(givenPath || twin || www || (bound && !bound.names.includes(STRANGER)));

async function writeAll(all: Existing[], write: (existing: Existing, pair: Pair) => string) {
  const files = new Map<string, string>();
  for (const existing of all) {
    const pair = await pairFor(existing);
    files.set(serialOf(pair.cert), write(existing, pair));
  }
  return files;
}

async function nginxStage(recipe: Recipe, port: number): Promise<Stage> {
  const { old, twin, www, stranger, bound, names } = recipe;
  const dir = scratch();
  const certOf = ({ label }: Existing) => join(dir, label, "fullchain.pem");
  const keyOf = ({ label }: Existing) => join(dir, label, "privkey.pem");
  const write = (existing: Existing, { cert, key }: Pair) => {
    writeFile(keyOf(existing), key, 0o600);
    return writeFile(certOf(existing), cert);
  };
  const uses = (...all: Existing[]) =>
    all.map((one) => `ssl_certificate ${certOf(one)}; ssl_certificate_key ${keyOf(one)};`).join(" ");
  const block = (hosts: string[], itsNames: string[], directives: string) => {
    const flags = recipe.proxyProtocol ? "ssl proxy_protocol" : "ssl";
    const listens = hosts.map((host) => `listen ${host}:${port} ${flags};`).join(" ");
    return `server { ${listens} server_name ${itsNames.join(" ")}; ${directives} }`;
  };

  const hosts = sharedHosts(recipe);
  const ourFiles = uses(...present(old, twin));
  const inherited = recipe.nginx.inherited && !recipe.strict;
  // Of two blocks with the same name, nginx ignores the second.
  const ourNames = names.filter(
    (name, index) => index === 0 || !(recipe.firstNameOnly || www?.names.includes(name)),
  );
  const ours = block(hosts, ourNames, inherited ? "" : ourFiles);
  const others = present(stranger, www).map((one) => block(hosts, one.names, uses(one)));
  const lines = present(
    `ssl_protocols ${recipe.protocols.join(" ")};`,
    recipe.ciphers && `ssl_ciphers ${recipe.ciphers};`,
    inherited && ourFiles,
    recipe.strict && block(hosts, ["_"], "ssl_reject_handshake on;"),
    ...(recipe.last ? [...others, ours] : [ours, ...others]),
    bound && block(["127.0.0.2"], bound.names, uses(bound)),
  );
  const server = createNginx({ dir, http: lines.join("\n") });
  return {
    server,
    install: {
      type: "nginx",
      config: server.config,
      ...(needsPath(recipe) && { dir: dirname(certOf(old)) }),
    },
    files: await writeAll(present(old, twin, www, stranger, bound), write),
    siteNames: [...ourNames, ...present(www, bound).flatMap((one) => one.names)],
    installByHand: (pair) => void write(old, pair),
  };
}

async function haproxyStage(recipe: Recipe, port: number): Promise<Stage> {
  const { old, twin, www, stranger, bound, protocols } = recipe;
  const { source, file, key: keyPlace, adminSocket } = recipe.haproxy;
  const dir = scratch();
  const [folder, list] = [join(dir, "certs"), join(dir, "crt.list")];
  const isNew = recipe.haproxy.newFile && source !== "files" && stranger !== undefined;
  const isFiltered = source === "list" && recipe.firstNameOnly;
  // HAProxy loads a directory in alphabetical order, and the first file is the default.
  const ourFile = `${recipe.last || isNew ? "zz-" : ""}${file}`;
  const pathOf = (one: Existing) =>
    join(one === bound ? dir : folder, one === old ? ourFile : `${one.label}.pem`);
  const write = (existing: Existing, { cert, key }: Pair) => {
    const path = pathOf(existing);
    if (keyPlace === "inside") return writeFile(path, cert + key, 0o600);
    // `ssl-load-extra-del-ext` removes no extension but `.crt`.
    writeFile(`${keyPlace === "added extension" ? path : path.replace(/\.crt$/, "")}.key`, key, 0o600);
    return writeFile(path, cert);
  };

  const [ours, others] = [present(!isNew && old, twin), present(stranger, www)];
  const loaded = recipe.last ? [...others, ...ours] : [...ours, ...others];
  const entry = (one: Existing) =>
    `${pathOf(one)}${one === old && isFiltered ? ` ${recipe.names[0]}` : ""}\n`;
  const writeList = (all: Existing[]) => void writeFile(list, all.map(entry).join(""));
  if (source === "list") writeList(loaded);
  // The new line names a file that is not there yet, and the running HAProxy knows nothing of it.
  const makeRoom = () => {
    if (isNew && source === "list") writeList([...loaded, old]);
    return () => writeList(loaded);
  };
  const certificates = {
    files: loaded.map((one) => `crt ${pathOf(one)}`).join(" "),
    directory: `crt ${folder}`,
    list: `crt-list ${list}`,
  }[source];
  const options = present(
    `ssl-min-ver ${protocols[0]} ssl-max-ver ${protocols.at(-1)}`,
    recipe.ciphers && `ciphers ${recipe.ciphers}`,
    recipe.proxyProtocol && "accept-proxy",
    recipe.strict && "strict-sni",
  ).join(" ");
  const frontend = (name: string, hosts: string[], crt: string) => {
    const binds = hosts.map((host) => `  bind ${host}:${port} ssl ${crt} ${options}\n`).join("");
    return `frontend ${name}\n${binds}  http-request return status 200`;
  };
  const server = createHaproxy({
    dir,
    socket: adminSocket,
    global: keyPlace === "replaced extension" ? "  ssl-load-extra-del-ext" : "",
    body: present(
      frontend("web", sharedHosts(recipe), certificates),
      bound && frontend("bound", ["127.0.0.2"], `crt ${pathOf(bound)}`),
    ).join("\n"),
  });
  return {
    server,
    install: { type: "haproxy", config: server.config, ...(needsPath(recipe) && { pem: pathOf(old) }) },
    files: await writeAll([...loaded, ...present(bound)], write),
    siteNames: [
      ...(isFiltered ? recipe.names.slice(0, 1) : recipe.names),
      ...present(twin, www, bound).flatMap((one) => one.names),
    ],
    makeRoom,
    installByHand(pair) {
      makeRoom();
      write(old, pair);
    },
  };
}

export const stageFor = (recipe: Recipe, port: number) =>
  (recipe.server === "nginx" ? nginxStage : haproxyStage)(recipe, port);
