// A site that has only HTTPS gets a frontend for port 80 that passes on challenges and redirects, and nothing else.
import { CertctlError } from "@certctl/core/api";
import { OWN_FRONTEND } from "../challenge/route.ts";
import { isWildcard } from "../config/address.ts";
import { HTTP_PORT, type Socket, sharesAddress } from "../config/frontends.ts";
import { linesOf } from "../config/lines.ts";
import { quote } from "../render.ts";
import { IS_CHALLENGE } from "./conditions.ts";
import type { Edit } from "./model.ts";
import { withPort } from "./tls.ts";

const SETTINGS = ["mode http", "timeout client 10s", "timeout http-request 10s"];
const DENIAL = `http-request deny deny_status 404 unless ${IS_CHALLENGE}`;
/** The options that say where a bind listens, each with the number of its values. */
const PLACE_OPTIONS = new Map([
  ["v4v6", 0],
  ["v6only", 0],
  ["transparent", 0],
  ["interface", 1],
  ["namespace", 1],
]);

export function isOwnFrontend({ proxy }: Socket): boolean {
  return proxy.name === OWN_FRONTEND;
}

/** Has our frontend listen beside these TLS sockets, and returns its sockets. All certificates share it. */
export function openFrontend(edit: Edit, tls: Socket[]): Socket[] {
  const { draft, sockets, lacks } = edit;
  const present = sockets.filter(isOwnFrontend);
  const wanted = new Map(
    tls.map((socket) => socket.via ?? socket).map((each) => [withPort(each.address, HTTP_PORT), each]),
  );
  const proxy =
    present[0]?.proxy ?? draft.addSection([`frontend ${OWN_FRONTEND}`, ...SETTINGS, DENIAL], tls[0]?.line);
  draft.share(proxy);
  const [mode] = linesOf(proxy, "mode");
  for (const line of proxy.lines) if ([...SETTINGS, DENIAL].includes(line.words.join(" "))) draft.share(line);

  return [...wanted].flatMap(([address, model]): Socket[] => {
    const known = present.find((each) => each.address === address);
    if (known) draft.share(known.line);
    if (known || !mode) return known ? [known] : [];
    if (!present.some((each) => sharesAddress(each, model))) checkPortIsFree(edit, model);
    const options = model.line.words.flatMap((word, index, words) =>
      PLACE_OPTIONS.has(word) ? words.slice(index, index + 1 + (PLACE_OPTIONS.get(word) ?? 0)) : [],
    );
    draft.addBelow(mode, ["bind", ...[address, ...options].map(quote)].join(" "));
    lacks.push(`HAProxy takes no plain HTTP on ${address}, where the CA sends its challenges.`);
    return [{ ...model, proxy, address, port: HTTP_PORT, tls: false }];
  });
}

function checkPortIsFree(edit: Edit, beside: Socket): void {
  if (!isPlainPortTaken(edit, beside)) return;
  throw new CertctlError(
    "PORT_UNAVAILABLE",
    `Another program listens on port ${HTTP_PORT}, where the CA sends its challenges`,
    {
      hint: "Have that program answer them, with --webroot DIR, or validate over DNS, with --dns PROVIDER.",
    },
  );
}

export function isPlainPortTaken({ inventory }: Edit, { address, host }: Socket): boolean {
  return inventory.host.network
    .sockets()
    .some(
      (each) =>
        each.port === HTTP_PORT && (isWildcard(address) || [host, "0.0.0.0", "::"].includes(each.host)),
    );
}
