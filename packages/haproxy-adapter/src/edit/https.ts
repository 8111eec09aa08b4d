import { CertctlError } from "@certctl/core/api";
import { covers, kindOf } from "@certctl/core/x509";
import { UnclearPlace } from "../choose-file.ts";
import { proxiesOf, type Socket, sharesAddress } from "../config/frontends.ts";
import type { Bind } from "../config/model.ts";
import { conflict, unclear } from "../errors.ts";
import type { Inventory, Slot } from "../inventory.ts";
import { familyOf } from "../pem-file.ts";
import { quote } from "../render.ts";
import { isAlike, isNear, noFrontend, tlsSocketsFor } from "../site/sockets.ts";
import { addBackendRule } from "./backend.ts";
import type { Edit, Https } from "./model.ts";
import { addBinds, addCertificate, checkPortIsFree } from "./tls.ts";

/** Has TLS binds load the file, in the first way that fits. `moved` got it in place of an earlier file. */
export function serveHttps(edit: Edit, moved: Bind[]): Https {
  const { site, certificate, wishes } = edit;
  const https = keepLoadingBinds(edit) ?? joinTlsBinds(edit, moved);
  if (!https) return openTlsBinds(edit, site, { sockets: [], wasLoaded: false, opened: [], joined: [] });
  // Another frontend may carry the same site on an address that has no TLS.
  const tls = edit.sockets.filter((socket) => socket.tls || socket.port === wishes.httpsPort);
  const served = proxiesOf(site.filter((socket) => tls.some((each) => sharesAddress(each, socket))));
  const left = site.filter(
    (socket) =>
      !served.includes(socket.proxy) &&
      site.some((each) => served.includes(each.proxy) && isAlike(each, socket, certificate.names)),
  );
  return left.length > 0 ? openTlsBinds(edit, left, https) : https;
}

/** The binds that load the file, and are not there for something else than the site. */
export function loadingBinds({ inventory, aside, pem }: Edit): Bind[] {
  return inventory
    .loading(pem)
    .flatMap((slot) => inventory.bindsOf(slot))
    .filter((bind) => !aside.includes(bind));
}

function keepLoadingBinds(edit: Edit): Https | undefined {
  const binds = loadingBinds(edit);
  if (binds.length === 0) return undefined;
  return {
    sockets: edit.sockets.filter((socket) => isOn(binds, socket)),
    wasLoaded: true,
    opened: [],
    joined: [],
  };
}

function joinTlsBinds(edit: Edit, moved: Bind[]): Https | undefined {
  const { certificate, site, chosen, draft, lacks } = edit;
  const sockets = tlsSocketsFor(site, edit.sockets, edit.wishes.httpsPort);
  if (sockets.length === 0) return undefined;
  const https = { sockets, wasLoaded: false, opened: [], joined: [] };
  const lacking = sockets.filter((socket) => !isOn(moved, socket));
  if (lacking.length === 0) return https;
  checkSelectable(edit, lacking);
  addCertificate(draft, lacking, edit.pem, certificate.names);
  lacks.push(`HAProxy's TLS bind (${sockets[0]?.line.at}) has no place for ${certificate.name}.`);
  if (chosen instanceof UnclearPlace && chosen.places.length > 0)
    lacks.push(`It has ${chosen.places.join("; ")}. To replace a file, name it with --pem FILE.`);
  const joined = proxiesOf(sockets).flatMap((proxy) => {
    const own = sockets.filter((socket) => socket.proxy === proxy);
    return addBackendRule(
      draft,
      site.filter((socket) => isNear(own, socket)),
      own,
      certificate.names,
    );
  });
  return { ...https, joined };
}

function openTlsBinds(edit: Edit, plain: Socket[], https: Https): Https {
  const { certificate, wishes, inventory, sockets, aside, pem, draft, lacks } = edit;
  const { name, names } = certificate;
  const lack = `HAProxy has no TLS bind for ${name} on port ${wishes.httpsPort}`;
  if (plain.length === 0) throw noFrontend(sockets, names, lack);
  checkPortIsFree(plain, inventory.relays.sockets, wishes.httpsPort);
  lacks.push(`${lack}.`);
  const [other] = aside.flatMap((bind) => names.flatMap((each) => inventory.byName(bind).get(each) ?? []));
  if (other)
    lacks.push(
      `${other.path} (${other.crt.at}) has the name, but not for the site. To replace only that file, give --pem ${quote(other.path)} without --edit-config.`,
    );
  const opened = addBinds(draft, plain, wishes.httpsPort, pem, names);
  return { ...https, sockets: [...https.sockets, ...opened], opened };
}

function isOn(binds: Bind[], { line }: Socket): boolean {
  return binds.some(({ at }) => at === line.at);
}

/** A certificate that is loaded last is served only under a name that no earlier one has. */
function checkSelectable({ inventory, certificate, chosen }: Edit, sockets: Socket[]): void {
  const { name, names, keyType } = certificate;
  const binds = inventory.config.binds.filter(({ at }) => sockets.some(({ line }) => line.at === at));
  const rivals = inventory
    .slotsOf(binds.flatMap(({ crts }) => crts))
    .filter((slot) => inventory.serverNames(slot).some((each) => names.includes(each)));
  if (chosen instanceof CertctlError) {
    if (rivals.length > 0) throw chosen;
  } else {
    // With --pem, an RSA certificate may stand beside an ECDSA one.
    const winner = rivals.find((slot) => inventory.identity(slot)?.family === familyOf(keyType));
    if (winner) throw overshadowed(inventory, winner, names, chosen);
  }
  if (names.some((each) => kindOf(each) === "dns")) return;
  throw unclear(
    `${name} has no DNS name, so HAProxy would serve it only as the default certificate of ${binds[0]?.at}`,
    "Replace that default by naming its file with --pem FILE, or add --edit-config --https-port PORT.",
  );
}

function overshadowed(inventory: Inventory, winner: Slot, names: string[], pem: string): CertctlError {
  const theirs = inventory.serverNames(winner);
  const shared = theirs.filter((each) => names.includes(each)).join(", ");
  const byHand = `leave out --edit-config, then have HAProxy load ${quote(pem)} ahead of that file and reload it.`;
  return conflict(
    `HAProxy would go on serving ${winner.path} (${winner.crt.at}) for ${shared}, since it comes before ${pem}`,
    theirs.every((each) => covers(names, each))
      ? `Replace that file with --pem ${quote(winner.path)}. Or ${byHand}`
      : `That file serves other names too, so ${byHand}`,
  );
}
