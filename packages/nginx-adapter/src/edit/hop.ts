import { describeListener } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { portOf } from "../challenge/route.ts";
import { descendants, inherited } from "../config/directives.ts";
import { frontSockets, passedTo } from "../config/passthrough.ts";
import { describeSite, type Layout, type Site, type Socket } from "../config/sites.ts";

// TLS sites that visitors reach through a `stream` block.

const PRIVATE_ADDRESS =
  /^(127\.|10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7])\.|::1$|f[cde]..:|localhost$)/;

/** A socket on which visitors come in, and the TLS socket to which it passes a name. */
export interface Hop {
  front: Socket;
  end: Socket;
}

export function hopsFor(layout: Layout, host: string): Hop[] {
  return frontSockets(layout).flatMap((front) => {
    const end = passedTo(layout, front, host);
    return end?.defaultSite.isHttp ? { front, end } : [];
  });
}

/** Those that begin on the HTTPS port, or else end on it. */
export function hopsOnPort(layout: Layout, host: string, port: number): Hop[] {
  const hops = hopsFor(layout, host);
  const entering = hops.filter(({ front }) => portOf(front) === port);
  return entering.length > 0 ? entering : hops.filter(({ end }) => portOf(end) === port);
}

/** Behind the hop, a block sees neither the visitor's address nor the one that was asked. `own` are its plain addresses. */
export function refuseIfOpened(site: Site, own: string[], { front, end }: Hop): void {
  const via = `HTTPS comes in through ${describeSite(front.defaultSite)}`;
  const byHand = `add \`listen ${describeListener(end)} ssl${end.proxyProtocol ? " proxy_protocol" : ""};\` and a certificate to the block yourself, and run this again.`;
  if (
    "host" in front.address &&
    !own.includes(front.address.host) &&
    own.every((host) => PRIVATE_ADDRESS.test(host))
  ) {
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `${describeSite(site)} is open only on ${own.join(", ")}, but ${via}, on ${describeListener(front)}`,
      { hint: `If everyone who reaches that address may see the site, ${byHand}` },
    );
  }
  const rule = [...inherited(site.scopes, "allow", "deny"), ...descendants(site.scopes[1])].find(
    ({ name, args }) => /^(allow|deny)$/.test(name) && args[0] !== "all",
  );
  const seesVisitor =
    end.proxyProtocol && inherited(site.scopes, "real_ip_header")[0]?.args[0] === "proxy_protocol";
  if (!rule || seesVisitor) return;
  throw new CertctlError(
    "CONFIG_UNCLEAR",
    `${via}, so ${rule.name} at ${rule.place} would see this host's address in place of each visitor's`,
    {
      hint: end.proxyProtocol
        ? "Add `set_real_ip_from 127.0.0.1; real_ip_header proxy_protocol;` to the site's block, and run this again."
        : `If the site can do without that rule over HTTPS, ${byHand}`,
    },
  );
}
