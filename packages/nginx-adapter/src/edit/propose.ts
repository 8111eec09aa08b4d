import { join } from "node:path";
import type { CertificateOutline, EditWishes, Proposal, TargetFile } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { portOf, requestFor, sitesFor, socketsFor, toRoute } from "../challenge/route.ts";
import { walk } from "../challenge/walk.ts";
import { sitesForNames } from "../config/match.ts";
import type { Layout, Site } from "../config/sites.ts";
import { filesIn } from "../placement.ts";
import type { Instance } from "../process/instance.ts";
import { block } from "../render.ts";
import { Draft } from "./draft.ts";
import { captureLines, hostOf, redirectLines, routeLines } from "./lines.ts";
import { assessFiles, assessRoute, type RouteNeeds } from "./needs.ts";
import { Securing, sampleOf } from "./secure.ts";

/** The smallest edit after which nginx validates, serves and redirects to the certificate's names. */
export function propose(
  { layout, onDisk }: Instance,
  prefix: string,
  certificate: CertificateOutline,
  dir: string | undefined,
  wishes: EditWishes,
): (Omit<Proposal, "placement"> & { files: TargetFile[] }) | undefined {
  const { name, names } = certificate;
  const found = dir ? filesIn(dir) : assessFiles(layout, onDisk, certificate);
  const needs = wishes.challenges && assessRoute(layout, names, prefix, wishes.challenges);
  const fault = found instanceof CertctlError ? found : undefined;
  const lacks = [...(fault ? [fault.message] : []), ...(needs?.lacks.values() ?? [])];
  if (lacks.length === 0 && !wishes.eager) return undefined;

  const files = found instanceof CertctlError ? filesIn(join(wishes.folder, name)) : found;
  const paths = { certificate: files[0]?.path ?? "", key: files.at(-1)?.path ?? "" };
  const draft = new Draft(layout, name);
  const securing = new Securing(layout, draft, names, paths, wishes.httpsPort).run();
  const redirects = wishes.redirect ? redirectsFor(layout, securing) : new Map();
  addHeads(draft, [routesFor(layout, draft, needs, wishes), securing.heads, redirects]);
  const changes = draft.changes();
  if (changes.length === 0) return undefined;

  const routeDraft = new Draft(layout, name);
  addHeads(routeDraft, [routesFor(layout, routeDraft, needs, { ...wishes, redirect: false })]);
  return {
    lacks: lacks.length > 0 ? lacks : [`nginx does not yet serve ${names.join(", ")} over HTTPS alone`],
    code: fault?.code === "PATH_CONFLICT" ? fault.code : "CONFIG_UNCLEAR",
    files,
    changes,
    redirects: redirects.size > 0,
    routeChanges: needs?.lacks.size ? routeDraft.changes() : undefined,
    route: needs && toRoute(needs.endings),
    opens: [...securing.listeners.opened.values()],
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
function byPlainSite(layout: Layout, names: Iterable<string>): Map<Site, string[]> {
  const groups = new Map<Site, string[]>();
  for (const name of names)
    for (const site of sitesFor(layout, requestFor(sampleOf(name))))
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
      ...(wishes.redirect ? redirectLines(names, [80], wishes.httpsPort) : []),
      "return 404;",
    ];
    draft.append(secure.directive.span, block("server", lines));
  }
  const label = (own: string[]) => own[0]?.replace(/[^\w.-]/g, "_") ?? "";
  return new Map(
    [...groups].map(([site, own]) => [site, routeLines(site, own, needs.destination, label(own))]),
  );
}

/** For the names whose front page is not redirected yet, and whose TLS block would not send them back. */
function redirectsFor(layout: Layout, { served }: Securing): Map<Site, string[]> {
  const redirects = new Map<Site, string[]>();
  for (const [site, names] of byPlainSite(layout, served.keys())) {
    const sockets = socketsFor(layout, requestFor(sampleOf(names[0] ?? ""))).filter((each) =>
      site.sockets.includes(each),
    );
    const ports = [...new Set(sockets.flatMap((socket) => portOf(socket) ?? []))];
    const lacking = [...served].filter(([name, secure]) => {
      const request = { scheme: "http", host: sampleOf(name), port: ports[0] ?? 80 };
      if (!names.includes(name) || walk(site, request, "/").interception?.target?.protocol === "https:")
        return false;
      const back = walk(secure.site, { ...request, scheme: "https", port: secure.port }, "/").interception
        ?.target;
      return !(back?.protocol === "http:" && back.hostname === request.host);
    });
    if (lacking[0] && ports.length > 0)
      redirects.set(
        site,
        redirectLines(
          lacking.map(([name]) => name),
          ports,
          lacking[0][1].port,
        ),
      );
  }
  return redirects;
}
