import { backendsFor, redirectsOf, redirectsToHttps } from "../challenge/trace.ts";
import { applies } from "../config/condition.ts";
import { isWeb, proxiesOf, type Socket, sharesAddress } from "../config/frontends.ts";
import type { Line, Section } from "../config/lines.ts";
import { valuesOf } from "../config/words.ts";
import { hostTests, IS_CHALLENGE } from "./conditions.ts";
import type { Draft } from "./draft.ts";
import { isOwnFrontend } from "./frontend.ts";
import type { Edit, Https } from "./model.ts";

/** A proxy in front of us that has ended TLS itself would be sent round in a circle. */
const SPARED = `!{ ssl_fc } !${IS_CHALLENGE} !{ hdr(x-forwarded-proto) -i https }`;

/** Redirects those names to HTTPS that are not yet, and safely can be. Says whether there were any. */
export function addRedirect(edit: Edit, site: Socket[], { sockets: tls, joined }: Https): boolean {
  const { certificate, wishes, inventory, draft, lacks } = edit;
  const { names } = certificate;
  const redirected = new Set<string>();
  for (const proxy of proxiesOf(site)) {
    const from = site.find((socket) => socket.proxy === proxy);
    const near = tls.filter(
      (socket) => from && sharesAddress(from, socket) && isWeb(inventory.config, socket),
    );
    const wished = near.filter(({ port }) => port === wishes.httpsPort);
    const to = wished.find((socket) => socket.proxy === proxy) ?? wished[0] ?? near[0];
    if (!from || !to) continue;
    for (const rule of redirectsOf(proxy)) {
      // Another certificate for the same names has added it. Shared, it stays until both are withdrawn.
      if (draft.isBorrowed(rule) && isOnlyFor(draft, rule, names)) draft.written(rule).claim(draft.owner);
    }
    const lacking = names.filter(
      (name) =>
        !isRedirected(draft, proxy, name) &&
        (isOwnFrontend(from) || joined.includes(name) || servesAlike(from, to, name)),
    );
    const known = inventory.host.network.publicPort(to.port);
    const port = known === 443 ? "" : `:${known}`;
    for (const { test, host } of hostTests(lacking)) {
      // 308, unlike 301, keeps a POST a POST (RFC 9110 §15.4.9).
      draft.addRule(
        proxy,
        `http-request redirect prefix https://${host}${port} code 308 if ${test} ${SPARED}`,
      );
    }
    for (const name of lacking) redirected.add(name);
  }
  if (redirected.size > 0) lacks.push(`HAProxy does not redirect ${[...redirected].join(", ")} to HTTPS.`);
  return redirected.size > 0;
}

/** Takes out our redirects that have a name which the certificate has lost. */
export function dropStaleRedirects({
  certificate: { name, names },
  site,
  sockets,
  draft,
  lacks,
}: Edit): void {
  const stale = proxiesOf([...site, ...sockets.filter(isOwnFrontend)])
    .flatMap(redirectsOf)
    .filter((rule) => draft.isOurs(rule) && !draft.isBorrowed(rule) && !isOnlyFor(draft, rule, names));
  for (const rule of stale) draft.withdraw(rule);
  if (stale.length > 0) lacks.push(`HAProxy still redirects a name that ${name} no longer has.`);
}

/** Whether a redirect that certctl wrote is for none but these names. */
function isOnlyFor(draft: Draft, rule: Line, names: string[]): boolean {
  const words = draft
    .written(rule)
    .words()
    .map(({ text }) => text);
  const hosts = words.slice(words.indexOf("-i") + 1, words.indexOf("}"));
  return (
    (hosts.length > 0 && hosts.every((host) => names.includes(host))) ||
    names.flatMap((name) => hostTests([name])).some(({ test }) => words.join(" ").includes(test))
  );
}

function isRedirected(draft: Draft, proxy: Section, name: string): boolean {
  return redirectsOf(proxy).some(
    (rule) =>
      redirectsToHttps(rule, name) &&
      !draft.isBorrowed(rule) &&
      !draft.isGone(rule) &&
      applies(rule, proxy, { name, isChallenge: false, tls: false }) !== false,
  );
}

/** Whether a visitor finds the same site over HTTPS, and is not sent back to HTTP. */
export function servesAlike(from: Socket, to: Socket, name: string): boolean {
  const visit = ({ tls, port }: Socket) => ({ name, isChallenge: false, tls, port });
  const sendsBack = redirectsOf(to.proxy).some((rule) => {
    const [target = ""] = valuesOf(rule.words, "scheme", "prefix", "location");
    const isBack =
      target === "http" || target.startsWith("http://%[") || /^http:\/\/([^:/]+)/.exec(target)?.[1] === name;
    return isBack && applies(rule, to.proxy, visit(to)) !== false;
  });
  return (
    !sendsBack && backendsFor(from.proxy, visit(from)).join() === backendsFor(to.proxy, visit(to)).join()
  );
}
