import { basename, dirname, join, relative } from "node:path";
import type { Host } from "../host/host.ts";
import { type Container, isWithin, type Mount } from "./container.ts";

const MAX_LINKS = 40;
/** No file is there, in any container. */
const NOWHERE = "/proc/certctl-nowhere";

/**
 * A container's paths, and the places on this host where they lie. A container is less trusted than the host, so
 * each link is resolved here, inside its root, and the kernel is never given one of them to follow.
 */
export class ContainerPaths {
  readonly #host: Host;
  readonly #container: Container;

  constructor(host: Host, container: Container) {
    this.#host = host;
    this.#container = container;
  }

  /** With every link resolved, as far as it exists. */
  real(path: string): string {
    let real = "/";
    const names = path.split("/");
    for (let links = 0, name = names.shift(); name !== undefined; name = names.shift()) {
      const next = join(real, name);
      const link =
        next === "/" || this.mountOf(next)?.destination === next
          ? undefined
          : this.#host.readLink(this.#lying(next));
      if (link === undefined) real = next;
      else if (++links > MAX_LINKS) return NOWHERE;
      else {
        names.unshift(...link.split("/"));
        if (link.startsWith("/")) real = "/";
      }
    }
    return real;
  }

  /** As `real`, but a final link is not followed. */
  entry(path: string): string {
    return join(this.real(dirname(path)), basename(path));
  }

  /** Where this host reads the file. */
  onHost(path: string): string {
    return this.#lying(this.real(path));
  }

  /** Where this host finds the folder entry, which may be a link. */
  entryOnHost(path: string): string {
    return this.#lying(this.entry(path));
  }

  /** The mount that a resolved path lies on. */
  mountOf(real: string): Mount | undefined {
    return this.#container.mounts.find(({ destination }) => isWithin(destination, real));
  }

  /** The container's path for a file of this host. Undefined if it is on none of its mounts. */
  inside(path: string): string | undefined {
    const { mounts, root } = this.#container;
    const seen = mounts
      .filter(({ source }) => isWithin(source, path))
      .map(({ source, destination }) => join(destination, relative(source, path)));
    return (
      seen.find((each) => this.#lying(each) === path) ??
      (isWithin(root, path) ? path.slice(root.length) : undefined)
    );
  }

  /** Users may give a path as the container has it, or as this host does. */
  meant(path: string): string {
    return this.mountOf(this.entry(path)) ? path : (this.inside(this.#host.entryOf(path)) ?? path);
  }

  #lying(real: string): string {
    // The container's /proc has links that lead anywhere.
    if (isWithin("/proc", real)) return NOWHERE;
    const mount = this.mountOf(real);
    return mount ? join(mount.source, relative(mount.destination, real)) : `${this.#container.root}${real}`;
  }
}
