import type { CertificateOutline, Host, Placement, TargetFile } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { invalidOption } from "@certctl/core/system";
import { chooseFile } from "./choose-file.ts";
import { conflict } from "./errors.ts";
import { DEFAULT_CONFIG, findConfig, type Installation, openInstallation } from "./installation.ts";
import { separateKey } from "./pem-file.ts";
import type { LocateOptions, ServerSettings } from "./plugin.ts";
import { noProgram } from "./process/check.ts";
import { isTrusted, listInstances } from "./process/instance.ts";
import { findStrayKey } from "./stray-key.ts";

/** The HAProxy that the user means. It has no `installation` when its configuration is out of our sight. */
export interface Place {
  host: Host;
  server: ServerSettings;
  installation?: Installation;
}

export function locate(place: Place, certificate: CertificateOutline, options: LocateOptions): Placement {
  const inventory = place.installation?.inventory();
  const path = options.pem ?? (inventory && chooseFile(inventory, certificate, options.installed));
  if (!path) throw new Error("Only --pem lets the configuration be out of sight");
  return { files: filesAt(place, path, options), server: place.server };
}

export async function findPlace(host: Host, options: LocateOptions): Promise<Place> {
  const { pem, socket } = options;
  checkOptions(host, options);
  const hasOwnWay = options.hasReloadCommand || socket !== undefined;
  let { config } = options;
  if (config.length === 0)
    config = (hasOwnWay && (await configUsing(host, options))) || (pem && hasOwnWay ? [] : findConfig(host));
  if (pem && config.length === 0) return { host, server: { config, ...(socket && { socket }) } };

  const installation = await openInstallation(host, { config });
  if (!installation.program && !hasOwnWay) throw noProgram();
  // Remembered for the times when HAProxy is stopped and cannot show us its folder.
  const prefix =
    installation.config.usesCwd && installation.instance?.cwd === installation.cwd && installation.cwd;
  return { host, server: { config, ...(prefix && { prefix }), ...(socket && { socket }) }, installation };
}

function checkOptions(host: Host, { pem }: LocateOptions): void {
  if (pem && host.stat(pem)?.isDirectory()) {
    throw invalidOption(`${pem} is a folder`, "Give --pem the path of a file in it.");
  }
  if (pem && /\.(key|issuer|ocsp|sctl)$/.test(pem)) {
    throw invalidOption(`HAProxy reserves the extension of ${pem}`, "Give --pem a name that ends in .pem.");
  }
}

/**
 * A user who brings a socket or a reload command may mean a HAProxy that we cannot see, so one that we
 * can see is taken only if it has that very socket or file.
 */
async function configUsing(host: Host, { pem, socket }: LocateOptions): Promise<string[] | undefined> {
  const running = listInstances(host).filter(isTrusted);
  for (const paths of [...running.map(({ config }) => config), [DEFAULT_CONFIG]]) {
    try {
      const { config, inventory } = await openInstallation(host, { config: paths });
      const isMeant = socket
        ? config.adminSockets.some(
            (each) => "path" in each && host.realPath(each.path) === host.realPath(socket),
          )
        : pem && inventory().loading(pem).length > 0;
      if (isMeant) return paths;
    } catch (error) {
      if (!(error instanceof CertctlError)) throw error;
    }
  }
  return undefined;
}

export function filesAt({ host, installation }: Place, path: string, { force }: LocateOptions): TargetFile[] {
  const inventory = installation?.inventory();
  const slots = inventory?.loading(path) ?? [];
  const managed = slots.find(({ crt }) => crt.acme)?.crt;
  if (managed && !force) {
    throw conflict(
      `HAProxy renews ${path} itself, with "acme ${managed.acme}" (${managed.at}), so each would overwrite the other`,
      'Take "acme" and "domains" off that line and reload HAProxy, or add --force.',
    );
  }
  const [hidden] = inventory?.hiddenBy(path) ?? [];
  if (hidden) {
    throw conflict(
      `${path} is the name of a bundle (${hidden.crt.at}), and a file there would stop HAProxy loading ${hidden.path}`,
      `Give --pem ${path}.ecdsa, or ${path}.rsa for an RSA key.`,
    );
  }
  const key =
    slots.find(({ crt }) => crt.keyPath)?.crt.keyPath ??
    separateKey(host, path, inventory?.keyFilesFor(path) ?? { loaded: true, replacesExtension: false });
  const files: TargetFile[] =
    !key || key === path
      ? [{ path, role: "combined" }]
      : [
          { path, role: "fullchain" },
          { path: key, role: "key" },
        ];
  const stray = findStrayKey(host, slots, files);
  if (stray) {
    const { at } = stray.slot.crt;
    throw conflict(
      `HAProxy loads ${path} with keys from two places: ${at} does not read ${key ?? path}`,
      `Make ${at} take its key from that file too, or give it a certificate file of its own.`,
    );
  }
  return files;
}
