import { join } from "node:path";
import type { CertificateOutline, EditWishes, Proposal, TargetFile } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { refuseOthersPort } from "../catch-all.ts";
import { requestFor, sitesFor, toRoute } from "../challenge/route.ts";
import { sitesForNames } from "../config/match.ts";
import { type Layout, type Site, servesTls } from "../config/sites.ts";
import { plainSitesFor } from "../content.ts";
import { filesIn } from "../placement.ts";
import type { LocateOptions } from "../plugin.ts";
import type { Instance } from "../process/instance.ts";
import { block } from "../render.ts";
import { Draft } from "./draft.ts";
import { captureLines, hostOf, redirectLines, routeLines } from "./lines.ts";
import { TlsListeners } from "./listeners.ts";
import { makeRoomForNames } from "./name-hash.ts";
import { assessFiles, assessRoute, type RouteNeeds } from "./needs.ts";
import { redirectsFor } from "./redirect.ts";
import { Securing, sampleOf } from "./secure.ts";

/** The smallest edit after which nginx validates, serves and redirects to the certificate's names. */
export function propose(
  { layout, onDisk }: Instance,
  prefix: string,
  certificate: CertificateOutline,
  { dir, installed }: LocateOptions,
  wishes: EditWishes,
): (Omit<Proposal, "placement"> & { files: TargetFile[] }) | undefined {
  const { name, names } = certificate;
  if (!dir) refuseOthersPort(layout, names, wishes.httpsPort);
  const found = dir ? filesIn(dir) : assessFiles(layout, onDisk, certificate, installed);
  const needs = wishes.challenges && assessRoute(layout, names, prefix, wishes.challenges, wishes.eager);
  const fault = found instanceof CertctlError ? found : undefined;
  const lacks = [...(fault ? [fault.message] : []), ...(needs?.lacks.values() ?? [])];
  if (lacks.length === 0 && !wishes.eager) return undefined;

  const secureFrom = (files: TargetFile[]) => {
    const paths = { certificate: files[0]?.path ?? "", key: files.at(-1)?.path ?? "" };
    const draft = new Draft(layout, name, wishes.includeFolder);
    const listeners = new TlsListeners(layout, onDisk, wishes.httpsPort, draft);
    const { heads, served } = new Securing(layout, draft, listeners, names, paths).run();
    return { files, draft, listeners, heads, served };
  };
  const ownFiles = filesIn(join(wishes.folder, name));
  const first = secureFrom(found instanceof CertctlError ? ownFiles : found);
  // A catch-all's files are taken only if the catch-all is what will serve the names.
  const needsOwnFiles =
    !dir &&
    !fault &&
    !installed?.includes(first.files[0]?.path ?? "") &&
    sitesForNames(layout, names).length === 0 &&
    first.served.size > 0 &&
    ![...first.served.values()].some(({ site }) => servesTls(site));
  const { files, draft, listeners, heads, served } = needsOwnFiles ? secureFrom(ownFiles) : first;
  const redirects = redirectsFor(
    layout,
    byPlainSite(layout, wishes.redirect ? served.keys() : [], plainSitesFor),
    served,
  );
  addHeads(draft, [routesFor(layout, draft, needs, wishes), heads, redirects.lines]);
  makeRoomForNames(layout, draft, names);
  const changes = draft.changes();
  if (changes.length === 0 && redirects.caveats.length === 0) return undefined;

  const routeDraft = new Draft(layout, name, wishes.includeFolder);
  addHeads(routeDraft, [routesFor(layout, routeDraft, needs, { ...wishes, redirect: false })]);
  if (needs?.lacks.size) makeRoomForNames(layout, routeDraft, names);
  return {
    lacks: lacks.length > 0 ? lacks : [`nginx does not yet serve ${names.join(", ")} over HTTPS alone`],
    code: fault?.code === "PATH_CONFLICT" ? fault.code : "CONFIG_UNCLEAR",
    files,
    changes,
    redirects: redirects.lines.size > 0,
    caveats: redirects.caveats,
    routeChanges: needs?.lacks.size ? routeDraft.changes() : undefined,
    route: needs && toRoute(needs.endings),
    opens: [...listeners.opened.values()],
  };
}

/** One `include` for each block, whatever it needs. */
function addHeads(draft: Draft, parts: Map<Site, string[]>[]): void {
  for (const site of new Set(parts.flatMap((part) => [...part.keys()]))) {
    const lines = parts.flatMap((part) => part.get(site) ?? []);
    if (lines.length > 0) draft.prepend(site.directive.span, [...lines, ...captureLines(site)]);
  }
}

/** Groups names by the blocks that take their plain HTTP. */
function byPlainSite(layout: Layout, names: Iterable<string>, find = sitesFor): Map<Site, string[]> {
  const groups = new Map<Site, string[]>();
  for (const name of names)
    for (const site of find(layout, requestFor(sampleOf(name))))
      groups.set(site, [...(groups.get(site) ?? []), name]);
  return groups;
}

/** The route for each block that needs it. An nginx with no plain HTTP at all gets a block for it. */
function routesFor(
  layout: Layout,
  draft: Draft,
  needs: RouteNeeds | undefined,
  wishes: EditWishes,
): Map<Site, string[]> {
  const names = [...(needs?.lacks.keys() ?? [])];
  const groups = byPlainSite(layout, names);
  const [secure] = groups.size === 0 ? sitesForNames(layout, names) : [];
  if (!needs) return new Map();
  if (secure) {
    const hasIpv6 = secure.sockets.some(({ address }) => "host" in address && address.host === "::");
    const lines = [
      "listen 80;",
      ...(hasIpv6 ? ["listen [::]:80;"] : []),
      `server_name ${names.map(hostOf).join(" ")};`,
      ...routeLines(undefined, names, needs.destination, ""),
      ...(wishes.redirect
        ? redirectLines(names, [80], layout.host.network.publicPort(wishes.httpsPort))
        : []),
      "return 404;",
    ];
    draft.append(secure.directive.span, block("server", lines));
  }
  const label = (own: string[]) => own[0]?.replace(/[^\w.-]/g, "_") ?? "";
  return new Map(
    [...groups].map(([site, own]) => [site, routeLines(site, own, needs.destination, label(own))]),
  );
}
