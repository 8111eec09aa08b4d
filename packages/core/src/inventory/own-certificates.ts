import type { X509Certificate } from "node:crypto";
import type { Context } from "../context.ts";
import type { Standing, TargetPlace } from "../model/standing.ts";
import { pemBlocks } from "../x509/pem.ts";
import { type HostServer, isSameServer } from "./servers.ts";

type Installed = { standing: Standing; place: TargetPlace };

/** Our records, as an inventory asks them: by a server's file, and by a certificate that was found. */
export class OwnCertificates {
  readonly #context: Context;
  readonly #standings: ReadonlyMap<string, Standing>;
  readonly #byPath: Map<string, Installed[]>;
  #byInode: Map<string, Installed[]> | undefined;
  #bySerial: Map<string, Standing> | undefined;

  constructor(context: Context, standings: ReadonlyMap<string, Standing>) {
    this.#context = context;
    this.#standings = standings;
    this.#byPath = this.#index((path) => path);
  }

  /** The certificate whose deploys write this file, and have this server load it. */
  deployedTo(on: HostServer, path: string): Standing | undefined {
    const reaches = ({ standing, place }: Installed) =>
      place.isByCommand ||
      standing.deployHook !== undefined ||
      isSameServer(this.#context, place, on) ||
      // One container may go by its own name and by its service's.
      (place.type === on.type && place.server.container !== undefined && on.server.container !== undefined);
    const direct = this.#byPath.get(path)?.find(reaches);
    if (direct) return direct.standing;
    // By inode, as the server may reach the file through a link or a mount.
    const { host } = this.#context;
    const identify = (file: string, stats = host.stat(file)) =>
      stats ? `${stats.dev} ${stats.ino}` : host.realPath(file);
    this.#byInode ??= this.#index((file) => identify(file));
    return this.#byInode.get(identify(path))?.find(reaches)?.standing;
  }

  /** The certificate of which this is a stored version. */
  async holding(leaf: X509Certificate): Promise<Standing | undefined> {
    this.#bySerial ??= new Map(
      [...this.#standings.values()].flatMap((standing) =>
        standing.serials.map((serial) => [serial, standing]),
      ),
    );
    const standing = this.#bySerial.get(leaf.serialNumber);
    // Other CAs may use the same serial.
    const record = standing && (await this.#context.records.certificates.get(standing.name));
    const isSame = ({ certificate }: { certificate: string }) =>
      pemBlocks(certificate)[0]?.der.equals(leaf.raw);
    return record?.data.versions.some(isSame) ? standing : undefined;
  }

  #index(keyOf: (path: string) => string): Map<string, Installed[]> {
    const index = new Map<string, Installed[]>();
    for (const standing of this.#standings.values())
      for (const place of standing.places)
        for (const key of place.files.map(keyOf))
          if (!index.get(key)?.push({ standing, place })) index.set(key, [{ standing, place }]);
    return index;
  }
}
