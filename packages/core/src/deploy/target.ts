import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { InstallOptions } from "../api/targets.ts";
import { adapterFor, type Context, pluginFor } from "../context.ts";
import type { Host } from "../host/host.ts";
import { isSameTarget, type Target, withCas } from "../model/binding.ts";
import type { LocateOptions, Placement, TargetFile } from "../seams/adapter.ts";
import { parseAddress } from "../system/address.ts";
import { invalidOption } from "../system/failure.ts";
import { parseDuration, SECOND } from "../system/time.ts";
import { idOf } from "./files/owners.ts";

/**
 * Turns the user's words into a target: checked, with every path found and absolute. Installing again
 * keeps the settings that are not given again, so that nothing, a CRL least of all, quietly stops being kept.
 */
export async function locateTarget(
  context: Context,
  options: InstallOptions,
  existing: readonly Target[],
  place: (options: LocateOptions) => Promise<Placement>,
): Promise<Target> {
  const { type, options: takes } = pluginFor(context, options.type);
  const paths: Record<string, string[]> = {};
  for (const [option, value] of Object.entries(options)) {
    if (!context.adapters.some((each) => Object.hasOwn(each.options, option)) || !value?.length) continue;
    if (!Object.hasOwn(takes, option))
      throw invalidOption(
        `A ${type} target takes no --${option}`,
        `It takes --${Object.keys(takes).join(", --")}.`,
      );
    paths[option] = [value].flat().map((path) => resolve(path));
  }
  if (options.verify) parseAddress(options.verify);
  const absolute = (path: string | undefined) => (path ? placeOnHost(resolve(path)) : undefined);
  const [uid, owner] = identify("owner", options.owner);
  const [gid, group] = identify("group", options.group);
  const given = {
    reloadCmd: options.reloadCmd,
    checkCmd: options.checkCmd,
    verify: options.verify,
    verifyTimeoutSeconds:
      options.verifyTimeout === undefined ? undefined : parseDuration(options.verifyTimeout) / SECOND,
    uid,
    gid,
    owner,
    group,
    mode: parseMode(options.mode),
    inPlace: options.inPlace,
    replaceLinks: options.replaceLinks,
  };
  // A call that only changes settings means the target that there is. A bare one looks for the server afresh.
  const isAdjustment =
    Object.keys(paths).length === 0 &&
    [...Object.values(given), options.ca, options.caFile, options.crlFile].some(
      (value) => value !== undefined,
    );
  const { files, server, inPlace } = await place({
    ...Object.fromEntries(Object.entries(paths).map(([option, list]) => [option, list.at(-1)])),
    config:
      paths.config ?? (isAdjustment && !options.container ? soleConfig(context.host, existing, type) : []),
    force: options.force,
    installed: existing.flatMap((each) => (each.type === type && each.files[0]?.path) || []),
    hasReloadCommand: Boolean(options.reloadCmd),
  });
  const old = existing.find((each) => isSameTarget(each, { type, files, server }));
  const { placeOnHost = (path: string) => path } =
    options.caFile || options.crlFile ? await adapterFor(context, options) : {};
  const caFiles = (
    [
      ["ca-bundle", options.caFile],
      ["crl", options.crlFile],
    ] as const
  ).flatMap(([role, wanted]): TargetFile[] => {
    const path =
      wanted === undefined ? old?.files.find((file) => file.role === role)?.path : absolute(wanted);
    return path ? [{ path, role }] : [];
  });
  // A --ca-file at the folder's own ca.pem takes its place: the bundle holds the root too.
  const own = files.filter(
    ({ path, role }) => role !== "root" || !caFiles.some((file) => file.path === path),
  );
  const changed = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
  const target: Target = {
    ...old,
    ...changed,
    ...(inPlace && { inPlace }),
    type,
    files: [...own, ...caFiles],
    server,
  };
  return {
    ...(options.ca === undefined ? target : withCas(target, [options.ca].flat())),
    checkCmd: target.checkCmd || undefined,
    owner: target.owner || undefined,
    group: target.group || undefined,
    reloadCmd: target.reloadCmd || undefined,
    verify: target.verify === "" ? undefined : target.verify,
  };
}

/** The configuration of the one server of this type that has the certificate already, if it is still there. */
function soleConfig(host: Host, existing: readonly Target[], type: string): string[] {
  const [config = [], ...others] = existing
    .filter((each) => each.type === type)
    .map(({ server }) => server.config);
  return config.every((path) => host.stat(path)) && others.every((each) => isDeepStrictEqual(each, config))
    ? config
    : [];
}

function parseMode(mode: number | string | undefined): number | undefined {
  if (mode === undefined) return undefined;
  const bits = typeof mode === "number" ? mode : /^0?[0-7]{3}$/.test(mode) ? Number.parseInt(mode, 8) : -1;
  if (Number.isInteger(bits) && (bits & ~0o770) === 0 && bits & 0o400) return bits;
  throw invalidOption(
    `${typeof mode === "number" ? `0o${mode.toString(8)}` : mode} is not a mode for a private key`,
    "Use 600, or 640 with --group. A key is never open to everyone.",
  );
}

/** A number takes the place of an earlier name. */
function identify(kind: "owner" | "group", given: string | number | undefined): [id?: number, name?: string] {
  if (given === undefined) return [];
  return /^\d{1,10}$/.test(String(given)) ? [Number(given), ""] : [idOf(kind, String(given)), String(given)];
}
