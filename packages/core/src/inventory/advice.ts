import type { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { dirname, join } from "node:path";
import type { ScannedSite } from "../api/scan.ts";
import type { InstallOptions, TargetType } from "../api/targets.ts";
import type { Context } from "../context.ts";
import { adapterFor, ownFolder, serverLabel } from "../context.ts";
import type { Host } from "../host/host.ts";
import { shellLine } from "../system/process.ts";
import { DAY, describeDuration, describeTime } from "../system/time.ts";
import { serverNameFor } from "../x509/names.ts";
import type { InventoryItem } from "./sites.ts";

// What `scan` and `check` both say of a site.

/** How long before its end a certificate that we do not manage becomes a warning. */
const NOTICE = 14 * DAY;

/** Its own names, or where the configuration gives it none, its certificate's. */
export function namesOf({ site, presented, stored }: InventoryItem): string[] {
  const leaf = presented ?? stored;
  return site.names.length > 0 || site.isCatchAll || !leaf ? site.names : namesInLeaf(leaf);
}

export function namesInLeaf({ subjectAltName = "", subject = "" }: X509Certificate): string[] {
  const names = [...subjectAltName.matchAll(/(?:^|, )(?:DNS|IP Address):([^,"]+)/g)].map(
    ([, name = ""]) => name,
  );
  return (names.length > 0 ? names : (/^CN=(.+)$/m.exec(subject)?.slice(1) ?? [])).map((name) =>
    name.toLowerCase(),
  );
}

export function lacksName(leaf: X509Certificate, name: string): boolean {
  return !(isIP(name)
    ? leaf.checkIP(name)
    : leaf.checkHost(serverNameFor(name) ?? name, { partialWildcards: false }));
}

/** Whether what the site presents is out of date, or soon will be. */
export function endingOf({ presented, stored, keeper }: InventoryItem): ScannedSite["problem"] {
  const leaf = presented ?? stored;
  if (!leaf) return undefined;
  const [start, end] = [Date.parse(leaf.validFrom), Date.parse(leaf.validTo)];
  if (end <= Date.now())
    return { code: "expired", message: `Its certificate expired on ${describeTime(end)}` };
  // A short-lived certificate spends all its life within the notice, and its renewer is not late for that.
  const notice = keeper?.by === "nobody" ? NOTICE : Math.min(NOTICE, (end - start) / 6);
  if (end - Date.now() >= notice) return undefined;
  return { code: "expiring", message: `Its certificate expires in ${describeDuration(end - Date.now())}` };
}

/** The file has been replaced since the server last loaded it. */
export function isStale({ presented, stored }: InventoryItem): boolean {
  return presented !== undefined && stored !== undefined && !presented.raw.equals(stored.raw);
}

/** The options that install a certificate where this site has its own. */
export function installOptionsFor(host: Host, { on, site, file }: InventoryItem): InstallOptions {
  const own = site.tls?.isBorrowed ? undefined : file;
  return {
    type: on.type as TargetType,
    ...(on.server.container ? { container: on.server.container } : { config: on.server.config }),
    ...own?.options,
    ...(own && host.readLink(own.path) && { replaceLinks: true }),
  };
}

/** As the command spells them. */
export function flagsOf({
  type: _type,
  ...options
}: Partial<InstallOptions> | Record<string, string | boolean | undefined>): string[] {
  return Object.entries(options).flatMap(([option, value]) => {
    const flag = option.replace(/[A-Z]/g, "-$&").toLowerCase();
    if (typeof value === "boolean") return value ? `--${flag}` : `--no-${flag}`;
    return [value ?? []].flat().flatMap((each) => [`--${flag}`, String(each)]);
  });
}

/** The command that makes a stray certificate's server a target. */
export async function commandToInstall(context: Context, name: string, item: InventoryItem): Promise<string> {
  const { host, home } = context;
  const options = installOptionsFor(host, item);
  const { type, config } = options;
  const isLive =
    item.file && dirname(host.realPath(item.file.path)) === host.realPath(join(home.location, "live", name));
  // `live/` cannot be rolled back, so the server needs files of its own.
  const template = isLive ? (await adapterFor(context, item.on)).template : undefined;
  const own = template && {
    [template.option]: template.placeIn(ownFolder(context, type), name),
  };
  const flags = flagsOf(own ? { type, config, ...own, editConfig: true, redirect: false } : options);
  return shellLine("certctl", "install", name, type, ...flags);
}

/** For a certificate that is ending, although something else is there to renew it. */
export function whyUnrenewed(context: Context, { on, keeper }: InventoryItem): string {
  if (keeper?.by === "other")
    return `Find out why ${keeper.claim.renewer} has not renewed it (${keeper.claim.source}).`;
  return keeper?.by === "server"
    ? `Find out from ${serverLabel(context, on)}'s log why it has not renewed it.`
    : "Run `sudo certctl scan` for the command that renews it.";
}

export function isLoopbackName(name: string): boolean {
  return /(^|\.)localhost(\.localdomain)?$|^127\.|^::1$/.test(name);
}
