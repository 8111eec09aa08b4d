import type { Problem } from "../api/operations.ts";
import { type Context, serverLabel } from "../context.ts";
import { servedNextDoor } from "../fleet/hosts.ts";
import { snapshotOf } from "../host/snapshot.ts";
import type { Adoption } from "../inventory/adoption.ts";
import { Adoptions } from "../inventory/adoption.ts";
import { commandToInstall, endingOf, isStale, namesOf, whyUnrenewed } from "../inventory/advice.ts";
import type { HostServer } from "../inventory/servers.ts";
import { distinctServers, runningServers } from "../inventory/servers.ts";
import type { InventoryItem } from "../inventory/sites.ts";
import { Inventory } from "../inventory/sites.ts";
import type { Standing } from "../model/standing.ts";
import { describeRival } from "../renewers/renewers.ts";
import { plural } from "../system/spelling.ts";
import type { Facts } from "./facts.ts";
import { orMute } from "./mutes.ts";
import { problem } from "./problem.ts";

/**
 * What the host's servers present beside our targets. On a server that we deploy to, every site counts. On any
 * other that runs here, only the files are read, and only a certificate of ours is a problem.
 */
export async function siteProblems({ context: live, standings, mutes }: Facts): Promise<Problem[]> {
  const served = [...standings.values()].filter(({ request }) => request.usages.includes("server"));
  if (served.length === 0) return [];
  const context = { ...live, host: snapshotOf(live.host) };
  const inventory = new Inventory(context, standings);
  const ours = distinctServers<HostServer>(
    context,
    served.flatMap(({ places }) => places),
  );
  const running = await runningServers(context).then(
    ({ servers }) => servers,
    () => [],
  );
  const nextDoor = await servedNextDoor(context);
  const [strays, ending]: [InventoryItem[], InventoryItem[]] = [[], []];
  for (const on of distinctServers(context, [...ours, ...running])) {
    const isOurs = ours.includes(on);
    // A server that cannot be read fails its targets, if it has any.
    const items = await inventory.of(on, { skipsTargets: true, skipsHandshakes: !isOurs }).catch(() => []);
    for (const item of items)
      if (item.keeper?.by === "stray") {
        if (isOurs || !nextDoor.has(item.keeper.standing.name)) strays.push(item);
      } else if (isOurs && !item.site.isCatchAll && endingOf(item)) ending.push(item);
  }
  // A certificate that answers for one of our own names is reported with ours.
  const reported = new Set(
    served.flatMap(({ targets }) =>
      targets.flatMap(({ findings = [] }) =>
        findings.flatMap(({ severity, file }) => (severity !== "watched" && file) || []),
      ),
    ),
  );
  const others = ending.filter(({ file }) => !reported.has(file?.path ?? ""));
  const adoptions =
    others.length > 0 ? await (await Adoptions.prepare(context, standings)).of(others) : undefined;
  const byFile = grouped(strays, ({ on, file }) => `${on.type} ${on.server.config} ${file?.path}`);
  return [
    ...(await Promise.all(byFile.map(([item]) => strayProblem(context, item)))).flat(),
    ...grouped(others, ({ presented, stored }) => (presented ?? stored)?.fingerprint256).flatMap((items) =>
      mutes.filter(endingProblem(context, items, adoptions?.get(items[0])), items.flatMap(namesOf)),
    ),
    ...served.flatMap((standing) => rivalProblems(inventory, standing)),
  ];
}

type Group = [InventoryItem, ...InventoryItem[]];

function grouped(items: InventoryItem[], keyOf: (item: InventoryItem) => unknown): Group[] {
  const groups = new Map<unknown, Group>();
  for (const item of items) if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item]);
  return [...groups.values()];
}

async function strayProblem(context: Context, item: InventoryItem): Promise<Problem[]> {
  const { on, site, file, keeper } = item;
  if (keeper?.by !== "stray") return [];
  const { name, left } = keeper.standing;
  const code = file && left?.includes(file.path) ? "left-in-use" : "not-a-target";
  const message = `${serverLabel(context, on)} presents it${file ? ` from ${file.path}` : ""} (${site.place}), which is no target, so renewals and CRLs do not reach it`;
  return [
    problem("critical", code, name, {
      message,
      hint: `Run: ${await commandToInstall(context, name, item)}`,
    }),
  ];
}

function endingProblem(context: Context, items: Group, adoption: Adoption | undefined): Problem {
  const [item] = items;
  const { on, site, file, keeper } = item;
  const ending = endingOf(item);
  const name = namesOf(item)[0] ?? site.place;
  const shared = items.length > 1 ? `, for ${plural(items.length, "site")}` : "";
  const renewer =
    keeper?.by === "other" ? `${keeper.claim.renewer} should renew it` : "certctl does not manage it";
  const message = `${ending?.message}\n${serverLabel(context, on)} has it from ${file?.path ?? site.place}${shared}, and ${renewer}.`;
  const fix = isStale(item)
    ? `Reload ${serverLabel(context, on)}, as that file now holds another.`
    : adoption?.command
      ? `To manage it: ${adoption.command}`
      : (adoption?.obstacle ?? whyUnrenewed(context, item));
  const code = ending?.code === "expired" ? "site-expired" : "site-expiring";
  return problem("warning", code, name, { message, hint: `${fix}\n${orMute(name)}` });
}

function rivalProblems({ others }: Inventory, { name, places }: Standing): Problem[] {
  return places.flatMap(({ files: [path = ""] }) => {
    const claim = others.ofOwnFile(path);
    return claim ? problem("warning", "other-renewer", name, describeRival(claim, path)) : [];
  });
}
