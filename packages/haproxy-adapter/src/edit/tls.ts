import { toBytes } from "@certctl/core/system";
import { redirectsOf, redirectsToHttps } from "../challenge/trace.ts";
import { isDatagram } from "../config/address.ts";
import { applies, testsOf } from "../config/condition.ts";
import { proxiesOf, type Socket, sharesAddress } from "../config/frontends.ts";
import { type Line, linesOf, MAX_WORDS, placeOf, type Section } from "../config/lines.ts";
import { unclear } from "../errors.ts";
import { quote } from "../render.ts";
import { exempt, isExempted } from "./conditions.ts";
import type { Draft } from "./draft.ts";
import { listOf } from "./lists.ts";

/** Options, each with one value, that must be unique or would fix the protocol. */
const NOT_MIRRORED = ["name", "id", "guid-prefix", "proto"];
const IS_TLS = "{ ssl_fc }";

/** Loads the file last, so that the default certificate of each bind stays what it is. */
export function addCertificate(draft: Draft, sockets: Socket[], pem: string, names: string[]): void {
  for (const proxy of proxiesOf(sockets)) {
    const own = sockets.filter((socket) => socket.proxy === proxy);
    const isQuicTwin = ({ words: [, address = ""] }: Line) =>
      isDatagram(address) && own.some(({ port }) => address.endsWith(`:${port}`));
    const binds = linesOf(proxy, "bind").filter(
      (line) => own.some((each) => each.line === line) || isQuicTwin(line),
    );
    // A bind with no certificate of its own takes those of `ssl-f-use`, and would lose them by getting one.
    const shared = linesOf(proxy, "ssl-f-use").at(-1);
    const direct = binds.filter(
      ({ words }) => !shared || words.includes("crt") || words.includes("crt-list"),
    );
    for (const bind of direct) load(draft, bind, pem);
    if (shared && direct.length < binds.length)
      draft.addBelow(shared, "ssl-f-use").add(draft.owner, crt(pem));
    if (binds.some((bind) => draft.isOurs(bind))) preventLoops(draft, proxy, names);
  }
}

/** On the line itself while that leaves room for a `crt-list FILE`, and from then on in that list. */
function load(draft: Draft, bind: Line, pem: string): void {
  const line = draft.written(bind);
  const room = MAX_WORDS - bind.words.length;
  if (!listOf(line) && room >= 4) line.add(draft.owner, crt(pem));
  else if (listOf(line) || room >= 2) draft.lists.add(line, placeOf(bind.at)[0], draft.owner, pem);
  else {
    throw unclear(
      `${bind.at}: the bind is full, as HAProxy takes ${MAX_WORDS} words on a line`,
      "Move its certificates to a crt-list, or to a folder that it loads with `crt FOLDER/`.",
    );
  }
}

/** Gives each plain bind a twin for TLS, and returns the new sockets. */
export function addBinds(draft: Draft, site: Socket[], port: number, pem: string, names: string[]): Socket[] {
  const distinct = site.filter(
    (socket, index) =>
      site.findIndex((each) => withPort(each.address, port) === withPort(socket.address, port)) === index,
  );
  for (const line of new Set(distinct.map((socket) => socket.line))) {
    const [, written = "", ...options] = draft
      .written(line)
      .words()
      .map(({ text }) => text);
    const addresses = distinct
      .filter((socket) => socket.line === line)
      .map(({ address }) => withPort(address, port));
    // A single address is copied as it is written, so that a variable in it stays one.
    const copied = line.words[1]?.includes(",") ? written : withPort(written, port);
    const kept = options.filter(
      (word, index) => ![word, options[index - 1] ?? ""].some((each) => NOT_MIRRORED.includes(each)),
    );
    const words = ["bind", copied === written ? addresses.join(",") : copied, ...kept, "ssl"];
    draft.addBelow(line, words.join(" ")).add(draft.owner, crt(pem));
  }
  for (const proxy of proxiesOf(site)) preventLoops(draft, proxy, names);
  return distinct.map((socket) => ({ ...socket, port, tls: true }));
}

/** Two binds of one HAProxy share a port without complaint, and each then gets some of the visitors. */
export function checkPortIsFree(site: Socket[], sockets: Socket[], port: number): void {
  const rival = sockets.find(
    (socket) => socket.port === port && site.some((each) => sharesAddress(each, socket)),
  );
  if (!rival) return;
  throw unclear(
    `${rival.line.at}: HAProxy listens on port ${port}, but does not end TLS there`,
    "Choose another port with --https-port PORT, or name a file that a bind line loads with --pem FILE.",
  );
}

/** A redirect to HTTPS that was written for a frontend without TLS would now redirect HTTPS to itself. */
function preventLoops(draft: Draft, proxy: Section, names: string[]): void {
  for (const rule of redirectsOf(proxy).filter((each) => proxy.lines.includes(each) && !draft.isOurs(each))) {
    const loops = names.some(
      (name) =>
        redirectsToHttps(rule, name) &&
        applies(rule, proxy, { name, isChallenge: false, tls: true }) !== false,
    );
    // A rule that leads from `/` to `/app` on the same host ends by itself.
    const movesPage =
      rule.words.includes("location") &&
      testsOf(rule, proxy).some(([fetch = ""]) => /^(path|url)/.test(fetch));
    if ((loops && !movesPage) || isExempted(draft, rule, IS_TLS)) exempt(draft, rule, IS_TLS);
  }
}

export function withPort(address: string, port: number): string {
  return address.replace(/:[\d-]+(?=["']?$)/, `:${port}`);
}

/** The words that load a file, as an edit writes them. */
export function crt(pem: string): string {
  return toBytes(`crt ${quote(pem)}`);
}
