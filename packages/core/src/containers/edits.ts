import { basename, dirname, join, relative } from "node:path";
import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import type { ChallengeRoute, Server, TargetFile } from "../seams/adapter.ts";
import type { ConfigChange, EditWishes, Proposal } from "../seams/edit.ts";
import { amend } from "../system/failure.ts";
import { type Container, isWithin, lacking, type Mount } from "./container.ts";
import type { Contained } from "./server.ts";

// What is written for a container goes on the host's side of a mount, so that the next container has it too.

/** Hidden, so that neither a wildcard `include` nor a `crt` directory takes what is in it. */
const OWN_FOLDER = ".certctl";
/** The official nginx image fills these in at each start, and writes them to conf.d. */
const TEMPLATES = "/etc/nginx/templates";
const GENERATED = "/etc/nginx/conf.d";
const CHALLENGES = ".well-known/acme-challenge";

/** The served folder that would give this file of the container to visitors. */
function servedBy({ paths }: Contained, server: Server, path: string): string | undefined {
  return server.servedFolders?.().find((folder) => isWithin(paths.onHost(folder), paths.entryOnHost(path)));
}

/** A folder of ours on one of its mounts: beside the configuration, else with its certificates. */
export function ownFolderIn(contained: Contained, server: Server): string | undefined {
  const { container, inner, paths } = contained;
  const configs = (server.configFiles?.() ?? []).map(({ path }) => paths.real(String(path)));
  const usable = container.mounts
    .map(({ destination }) => destination)
    .filter(
      (folder) =>
        inner.stat(folder)?.isDirectory() &&
        inner.mayWrite(folder) &&
        !servedBy(contained, server, join(folder, OWN_FOLDER)),
    )
    .sort();
  const folder =
    usable.find((each) => inner.stat(join(each, OWN_FOLDER))) ??
    usable.find((each) => configs.some((path) => isWithin(each, path))) ??
    usable.find((each) => /cert|ssl|tls/i.test(each));
  return folder && join(folder, OWN_FOLDER);
}

/** `own` need not be on a mount. An edit that does write there is then refused, with the mount to add. */
export function wishesIn({ container }: Contained, wishes: EditWishes, own: string): EditWishes {
  const { challenges, httpsPort } = wishes;
  const [behind] = [...(container.published ?? [])].find(([, { port }]) => port === httpsPort) ?? [];
  return {
    ...wishes,
    httpsPort: behind ?? httpsPort,
    folder: join(own, "certs"),
    includeFolder: own,
    challenges: challenges && {
      ...challenges,
      webroots: [join(own, "acme")],
      socket: container.published && join(own, "acme.sock"),
    },
  };
}

/** The mount that a container without a folder for us needs. */
export function usualFolder(config: string): string {
  return join(dirname(config), "certs", OWN_FOLDER);
}

export function filesOnHost(contained: Contained, server: Server, files: readonly TargetFile[]) {
  const { container, paths } = contained;
  const mounts = files.map(({ path, role }) => {
    const served = role === "key" || role === "combined" ? servedBy(contained, server, path) : undefined;
    if (served)
      throw lacking(
        container,
        `The key ${path} would lie under ${served}, which the server gives to visitors`,
        "volumes",
        ["./certs:/etc/certs:ro"],
      );
    return requireMount(contained, path);
  });
  return {
    files: files.map((file) => ({ ...file, path: paths.entryOnHost(file.path) })),
    // A file that is mounted by itself must stay the same file.
    inPlace: files.some(({ path }, index) => mounts[index]?.destination === paths.entry(path)) || undefined,
  };
}

export function requireMount({ container, paths, inner, outer }: Contained, path: string) {
  const mount = paths.mountOf(paths.entry(path));
  if (mount) return unlessReplaced(container, outer, mount);
  const folder = dirname(paths.entry(path)).replace(new RegExp(`/\\${OWN_FOLDER}(/.*)?$`), "");
  const own = `./${basename(folder)}`;
  const error = lacking(
    container,
    `${path} is on no mount of the container ${container.name}, so a new container would not have it`,
    "volumes",
    [`${own}:${folder}:ro`],
  );
  if (!inner.stat(folder)) throw error;
  throw amend(
    error,
    [],
    `Copy the folder out first: docker cp ${container.id.slice(0, 12)}:${folder} ${own}\n${error.hint}`,
  );
}

/** A mount holds on to the file that it was given, and many editors put a new one in its place. */
function unlessReplaced({ name, pid, root }: Container, host: Host, mount: Mount): Mount {
  const [ours, theirs] = [mount.source, root + mount.destination].map((path) => host.unplanned.stat(path));
  if (!pid || !ours || !theirs || ours.ino === theirs.ino) return mount;
  throw new CertctlError(
    "CONFIG_UNCLEAR",
    `${mount.source} was replaced, and the container ${name} still has the old one`,
    {
      hint: "Nothing was changed. Restart the container, and run this again.",
    },
  );
}

export function routeOnHost(contained: Contained, route: ChallengeRoute): ChallengeRoute {
  const { container, paths } = contained;
  if (route.type === "standalone") {
    if (route.socket) requireMount(contained, route.socket);
    if (route.socket) return { ...route, socket: paths.entryOnHost(route.socket) };
    if (!container.published) return route;
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `The container ${container.name} sends challenges to its own port ${route.port}, where certctl cannot listen`,
      {
        hint: "Add --edit-config, which gives them a route through a mount.",
      },
    );
  }
  // The folder of the tokens itself, as a link below the webroot means something else on this host.
  const webroots = Object.entries(route.webroots).map(([name, root]) => {
    const folder = join(root, route.flat?.includes(name) ? "" : CHALLENGES);
    requireMount(contained, join(paths.real(folder), "token"));
    return [name, paths.onHost(folder)];
  });
  return {
    type: "webroot",
    webroots: Object.fromEntries(webroots),
    flat: Object.keys(route.webroots),
    hasNoLinks: true,
  };
}

export function changesOnHost(contained: Contained, changes: readonly ConfigChange[]): ConfigChange[] {
  const { paths } = contained;
  return changes.map((change) => {
    const isMounted = requireMount(contained, change.path).destination === change.path;
    return { ...change, path: paths.entryOnHost(change.path), ...(isMounted && { inPlace: true }) };
  });
}

export function checkPublished({ container }: Contained, ports: readonly number[]): void {
  const closed = [...new Set(ports)].filter((port) => container.published?.has(port) === false);
  if (closed.length === 0) return;
  const lines = closed.map((port) => `${port}:${port}`);
  throw lacking(
    container,
    `The container ${container.name} does not publish port ${closed.join(" or ")}`,
    "ports",
    lines,
  );
}

/** An edit of a file that each start writes anew is moved to its template, and left to the user. */
export function forTemplates(
  contained: Contained,
  changes: readonly ConfigChange[],
): Pick<Proposal, "changes" | "refusal"> | undefined {
  const { container, inner, paths } = contained;
  const templateOf = ({ path }: ConfigChange) => {
    const template = join(TEMPLATES, `${relative(GENERATED, path)}.template`);
    return isWithin(GENERATED, path) && inner.stat(template) ? paths.real(template) : undefined;
  };
  const generated = changes.find(templateOf);
  if (!generated) return undefined;
  const moved = changes.map((change) => {
    const path = templateOf(change);
    const before = path && inner.read(path).toString("latin1");
    return path && before ? { path, before, after: sameEditOf(before, change) } : change;
  });
  return {
    changes: changesOnHost(contained, moved),
    refusal: `${generated.path} is made from ${templateOf(generated)} whenever ${container.name} starts`,
  };
}

/** A template has its file's lines, with variables in them. An edit adds lines, and puts marks in front of some. */
function sameEditOf(template: string, { before = "", after = "" }: ConfigChange): string {
  const [old, written] = [before.split("\n"), template.split("\n")];
  let next = 0;
  const lines = after.split("\n").map((line) => {
    if (line === old[next]) return written[next++] ?? line;
    if (old[next]?.trim() && line.replace(/#certctl \S+: | include \S+;/g, "") === old[next]) next++;
    return line;
  });
  return lines.join("\n");
}
