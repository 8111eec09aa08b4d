import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { liveHost } from "../host/live.ts";
import { arrangerOf, describeUser, isRootsPort, isTrustedUser } from "../host/trust.ts";
import type { ChallengeRoute } from "../seams/adapter.ts";
import { takeFolder } from "../store/folders.ts";
import { shellLine } from "../system/process.ts";

// Where the routes that certctl writes send challenges. Whoever can answer there can get the site's certificate.

/** Only root can listen on it, and SELinux's stock policy counts it among the web's ports. */
export const ROOTS_PORT = 488;
/** For a certctl that is not root. Release 1.0 wrote it for root too. */
export const USERS_PORT = 8402;
/** An edit of HAProxy steps past the ports that its configuration uses. */
const NEXT_PORTS = 8;

export function challengePort(): number {
  return process.geteuid?.() === 0 ? ROOTS_PORT : USERS_PORT;
}

/** Whether this is a route of ours on which any user could listen, although we could use a port of root's. */
export function isOpenRoute({ host }: Context, route: ChallengeRoute): boolean {
  if (
    route.type !== "standalone" ||
    route.socket ||
    route.port < USERS_PORT ||
    route.port > USERS_PORT + NEXT_PORTS
  )
    return false;
  return challengePort() === ROOTS_PORT && isRootsPort(host, ROOTS_PORT);
}

/** Next to the home and not in it, because a web server may not read the home. */
export function ownWebroot({ home }: Context): string {
  return `${home.location}-acme`;
}

/** None if another user could put a folder of theirs in its place. Throws if one has. */
export function webrootsFor(context: Context): string[] {
  const { host } = context;
  const webroot = ownWebroot(context);
  if (arrangerOf(host, context.home.location)?.path.startsWith(context.home.location) === false) return [];
  const owner = host.ownerOf(webroot);
  if (
    owner !== undefined &&
    !isTrustedUser(owner) &&
    (host.readLink(webroot) || host.list(webroot).length > 0)
  )
    throw othersWebroot(webroot, owner);
  return [webroot];
}

/** An empty folder is simply taken. */
export function claimWebroot(webroot: string): void {
  const owner = liveHost.ownerOf(webroot);
  const stranger = liveHost.readLink(webroot) && !isTrustedUser(owner) ? owner : takeFolder(webroot, 0o755);
  if (stranger !== undefined) throw othersWebroot(webroot, stranger);
}

function othersWebroot(webroot: string, uid: number): CertctlError {
  return new CertctlError(
    "UNTRUSTED",
    `${describeUser(liveHost, uid).replace("the", "The")} can write in ${webroot}, and so could answer challenges for this host's sites`,
    {
      hint: `It holds nothing that certctl needs. Run: ${shellLine("rm", "-r", webroot)}`,
    },
  );
}
