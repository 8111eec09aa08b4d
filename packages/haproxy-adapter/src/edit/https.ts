import { CertctlError } from "@certctl/core/api";
import { covers, kindOf } from "@certctl/core/x509";
import { UnclearPlace } from "../choose-file.ts";
import { noFrontend, type Socket } from "../config/frontends.ts";
import type { Bind } from "../config/model.ts";
import { conflict, unclear } from "../errors.ts";
import type { Inventory, Slot } from "../inventory.ts";
import { familyOf } from "../pem-file.ts";
import { quote } from "../render.ts";
import { addBackendRule } from "./backend.ts";
import type { Edit, Https } from "./model.ts";
import { addBinds, addCertificate, checkPortIsFree, tlsSocketsFor } from "./tls.ts";

/** Has TLS binds load the file, in the first way that fits. `moved` got it in place of an earlier file. */
export function serveHttps(edit: Edit, moved: Bind[]): Https {
  return keepLoadingBinds(edit) ?? joinTlsBinds(edit, moved) ?? openTlsBinds(edit);
}

function keepLoadingBinds({ inventory, sockets, pem }: Edit): Https | undefined {
  const binds = inventory.loading(pem).flatMap((slot) => inventory.bindsOf(slot));
  if (binds.length === 0) return undefined;
  return { how: "loaded", sockets: sockets.filter((socket) => isOn(binds, socket)), joined: [] };
}

function joinTlsBinds(edit: Edit, moved: Bind[]): Https | undefined {
  const { certificate, site, chosen, draft, lacks } = edit;
  const sockets = tlsSocketsFor(site, edit.sockets, edit.wishes.httpsPort);
  if (sockets.length === 0) return undefined;
  const lacking = sockets.filter((socket) => !isOn(moved, socket));
  if (lacking.length === 0) return { how: "added", sockets, joined: [] };
  checkSelectable(edit, lacking);
  addCertificate(draft, lacking, edit.pem, certificate.names);
  lacks.push(`HAProxy's TLS bind (${sockets[0]?.line.at}) has no place for ${certificate.name}.`);
  if (chosen instanceof UnclearPlace && chosen.places.length > 0)
    lacks.push(`It has ${chosen.places.join("; ")}. To replace a file, name it with --pem FILE.`);
  return { how: "added", sockets, joined: addBackendRule(draft, site, sockets, certificate.names) };
}

function openTlsBinds({ certificate, wishes, sockets, site, pem, draft, lacks }: Edit): Https {
  const { name, names } = certificate;
  const lack = `HAProxy has no TLS bind for ${name} on port ${wishes.httpsPort}`;
  if (site.length === 0) throw noFrontend(sockets, names, lack);
  checkPortIsFree(site, sockets, wishes.httpsPort);
  lacks.push(`${lack}.`);
  return { how: "opened", sockets: addBinds(draft, site, wishes.httpsPort, pem, names), joined: [] };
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
