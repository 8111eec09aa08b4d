import { join } from "node:path";
import type { CertificateOutline, EditWishes, Host, Proposal } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { covers, kindOf } from "@certctl/core/x509";
import { routeIn } from "../challenge/route.ts";
import { traceChallenge } from "../challenge/trace.ts";
import { chooseFile, UnclearPlace } from "../choose-file.ts";
import { CHALLENGE_PATH } from "../config/condition.ts";
import { noFrontend, proxiesOf, type Socket, siteSockets, socketsOf } from "../config/frontends.ts";
import type { Inventory, Slot } from "../inventory.ts";
import { filesAt, findPlace } from "../locate.ts";
import { configFiles } from "../paths.ts";
import { familyOf } from "../pem-file.ts";
import type { LocateOptions } from "../plugin.ts";
import { quote } from "../render.ts";
import { addBackendRule } from "./backend.ts";
import { Draft } from "./draft.ts";
import { formerNames, replaceEarlierFiles } from "./earlier.ts";
import { addRedirect, dropStaleRedirects, servesAlike } from "./redirect.ts";
import { addRoute } from "./route.ts";
import { addBinds, addCertificate, checkPortIsFree, tlsSocketsFor } from "./tls.ts";

/** The edit that gives a site what it lacks of a challenge route, a TLS bind and a redirect. */
export async function proposeEdit(
  host: Host,
  certificate: CertificateOutline,
  options: LocateOptions,
  wishes: EditWishes,
): Promise<Proposal | undefined> {
  const { server, installation } = await findPlace(host, options);
  if (!installation || !certificate.forServers) return undefined;
  const { config } = installation;
  const { names } = certificate;
  const inventory = installation.inventory();
  const sockets = socketsOf(config);
  const site = siteSockets(sockets, names);
  const draft = new Draft(host, certificate.name);

  const chosen =
    options.pem ?? (await orUnclear(() => chooseFile(inventory, certificate, options.installed)));
  // A wildcard is never validated over HTTP.
  const validated = names.filter((name) => !name.startsWith("*"));
  const challenges = validated.length > 0 ? wishes.challenges : undefined;
  const found = challenges && (await orUnclear(() => routeIn(config, validated)));
  let route = found instanceof CertctlError ? undefined : found;
  const traces = site.flatMap((socket) => validated.map((name) => traceChallenge(socket, name, sockets)));
  const isRouted = !challenges || (route !== undefined && traces.every((trace) => trace.route));
  if (typeof chosen === "string" && isRouted && !wishes.eager) return undefined;

  const lacks: string[] = [];
  const files = configFiles(host, installation.paths);
  const pem = typeof chosen === "string" ? chosen : join(wishes.folder, `${certificate.name}.pem`);
  for (const former of formerNames(draft, inventory, pem)) {
    draft.inherit(former, files);
    lacks.push(`The lines that serve ${certificate.name} are marked with its former name, ${former}.`);
  }
  let routeChanges: Proposal["routeChanges"];
  const isSure = traces.every(
    (trace) => trace.route && trace.doubts.length === 0 && !draft.isBorrowed(trace.route),
  );
  if (challenges && !(isRouted && isSure)) {
    const lack = `HAProxy does not route ${CHALLENGE_PATH} to a loopback port for ${validated.join(", ")}`;
    if (site.length === 0) throw noFrontend(sockets, names, lack);
    const port = addRoute(draft, config, proxiesOf(site), validated, challenges.port);
    route = { type: "standalone", address: "127.0.0.1", port };
    routeChanges = draft.changes(files);
    const obstacle = traces.flatMap((trace) => trace.obstacle ?? trace.doubts)[0];
    lacks.push(obstacle ? `${lack}: the rule at ${obstacle.at} comes first.` : `${lack}.`);
  }

  const replaced = replaceEarlierFiles(draft, inventory, pem).map(({ file }) => file);
  // The file that would be overwritten, or go, is the one that serves those other names.
  const isTaken = replaced.length + inventory.loading(pem).length > 0;
  if (isTaken && chosen instanceof CertctlError && chosen.code === "PATH_CONFLICT") throw chosen;
  for (const { path, at } of replaced)
    lacks.push(`HAProxy still loads ${path} for ${certificate.name} (${at}).`);
  const moved = config.binds.filter(({ crts }) => crts.some((each) => replaced.includes(each)));
  const loading = inventory.loading(pem).flatMap((slot) => inventory.bindsOf(slot));
  let tls = sockets.filter(({ line }) => loading.some(({ at }) => at === line.at));
  let opened: Socket[] = [];
  let joined: string[] = [];
  if (loading.length === 0) {
    tls = tlsSocketsFor(site, sockets, wishes.httpsPort);
    const lacking = tls.filter(({ line }) => !moved.some(({ at }) => at === line.at));
    if (lacking.length > 0) {
      checkSelectable(inventory, certificate, lacking, chosen);
      addCertificate(draft, lacking, pem, names);
      joined = addBackendRule(draft, site, tls, names);
      lacks.push(`HAProxy's TLS bind (${tls[0]?.line.at}) has no place for ${certificate.name}.`);
      const others = chosen instanceof UnclearPlace ? chosen.places : [];
      if (others.length > 0)
        lacks.push(`It has ${others.join("; ")}. To replace a file, name it with --pem FILE.`);
    } else if (tls.length === 0) {
      const lack = `HAProxy has no TLS bind for ${certificate.name} on port ${wishes.httpsPort}`;
      if (site.length === 0) throw noFrontend(sockets, names, lack);
      checkPortIsFree(site, sockets, wishes.httpsPort);
      tls = opened = addBinds(draft, site, wishes.httpsPort, pem, names);
      lacks.push(`${lack}.`);
    }
  }

  if (dropStaleRedirects(draft, site, names))
    lacks.push(`HAProxy still redirects a name that ${certificate.name} no longer has.`);
  const redirected = wishes.redirect
    ? addRedirect(draft, site, tls, names, { wishedPort: wishes.httpsPort, joined })
    : [];
  if (redirected.length > 0) lacks.push(`HAProxy does not redirect ${redirected.join(", ")} to HTTPS.`);

  const changes = draft.changes(files);
  if (changes.length === 0) return undefined;
  const astray = names.filter(
    (name) =>
      !joined.includes(name) &&
      site.some((from) => tls.length > 0 && !tls.some((to) => servesAlike(from, to, name))),
  );
  const caveat = `Over HTTPS, HAProxy may not send ${astray.join(", ")} where it does over HTTP. Give the frontend ${tls[0]?.proxy.name} a use_backend for that.`;
  return {
    lacks,
    caveats: astray.length > 0 && loading.length === 0 ? [caveat] : [],
    code: chosen instanceof CertctlError && chosen.code === "PATH_CONFLICT" ? chosen.code : "CONFIG_UNCLEAR",
    placement: { files: filesAt(host, pem, inventory, options), server },
    changes,
    routeChanges,
    route,
    opens: opened.map(({ host, port }) => ({ host, port })),
  };
}

/** A certificate that is loaded last is served only under a name that no earlier one has. */
function checkSelectable(
  inventory: Inventory,
  { name, names, keyType }: CertificateOutline,
  sockets: Socket[],
  chosen: string | CertctlError,
): void {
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
  throw new CertctlError(
    "CONFIG_UNCLEAR",
    `${name} has no DNS name, so HAProxy would serve it only as the default certificate of ${binds[0]?.at}`,
    {
      hint: "Replace that default by naming its file with --pem FILE, or add --edit-config --https-port PORT.",
    },
  );
}

function overshadowed(inventory: Inventory, winner: Slot, names: string[], pem: string): CertctlError {
  const theirs = inventory.serverNames(winner);
  const shared = theirs.filter((each) => names.includes(each)).join(", ");
  const byHand = `leave out --edit-config, then have HAProxy load ${quote(pem)} ahead of that file and reload it.`;
  return new CertctlError(
    "PATH_CONFLICT",
    `HAProxy would go on serving ${winner.path} (${winner.crt.at}) for ${shared}, since it comes before ${pem}`,
    {
      hint: theirs.every((each) => covers(names, each))
        ? `Replace that file with --pem ${quote(winner.path)}. Or ${byHand}`
        : `That file serves other names too, so ${byHand}`,
    },
  );
}

/** The answer, or the error that says that the configuration as it is gives none. */
async function orUnclear<T>(find: () => T | Promise<T>): Promise<T | CertctlError> {
  try {
    return await find();
  } catch (error) {
    if (error instanceof CertctlError && ["CONFIG_UNCLEAR", "PATH_CONFLICT"].includes(error.code))
      return error;
    throw error;
  }
}
