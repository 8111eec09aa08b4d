import { createSecureContext } from "node:tls";
import { CertctlError } from "../api/errors.ts";
import type { KeyType } from "../api/key-type.ts";
import { type Context, serverLabel } from "../context.ts";
import { cipherHint } from "../deploy/fitness.ts";
import type { Destination } from "../deploy/plan.ts";
import { openServer } from "../deploy/server.ts";
import { overlayOn } from "../host/overlay.ts";
import type { Server } from "../seams/adapter.ts";

// Up to TLS 1.2, each cipher suite needs one kind of key. Many templates list only the suites for RSA.

/** TLS 1.2 clients would find no cipher for the certificate's key. The other kind of key would do. */
export class CipherMisfit extends CertctlError {}

/** Appended to an OpenSSL cipher list, each leaves the suites for one kind of key. Ed25519 uses ECDSA's. */
const ONLY = { rsa: "!aECDSA:!aDSS:!aNULL:!PSK:!SRP", ecdsa: "!aRSA:!aDSS:!aNULL:!PSK:!SRP" };

type Kind = keyof typeof ONLY;

export const isRsa = (keyType: KeyType): boolean => keyType.startsWith("rsa");

/** By server, each list in its configuration that has suites for only one kind of key. */
const oneSided = new WeakMap<Server, Map<string, Kind>>();

/** Throws a `CipherMisfit` if the ciphers, as they will be after the edit, shut out this kind of key. */
export async function checkCiphers(
  context: Context,
  { outline, target, edit }: Destination,
  server: Server,
): Promise<void> {
  const lists = oneSided.get(server) ?? oneSidedLists(server);
  oneSided.set(server, lists);
  const other = isRsa(outline.keyType) ? "ecdsa" : "rsa";
  // An edit adds no ciphers, so most configurations need no second reading.
  if (!outline.forServers || ![...lists.values()].includes(other)) return;
  const host = { ...overlayOn(context.host), unplanned: context.host.unplanned };
  host.plan(edit ?? [], target.files);
  const edited = edit ? (await openServer({ ...context, host }, target)).server : server;
  const misfit = edited
    .cipherLists?.({ certificate: outline, files: target.files })
    .find(({ list }) => lists.get(list) === other);
  if (!misfit) return;
  throw new CipherMisfit(
    "PATH_CONFLICT",
    `${serverLabel(context, target)}'s ciphers for TLS 1.2 need an ${other.toUpperCase()} key (${misfit.at})`,
    { hint: cipherHint(outline) },
  );
}

/** A list that our OpenSSL cannot read fits neither kind, and is left to the handshake. */
function oneSidedLists(server: Server): Map<string, Kind> {
  const found = new Map<string, Kind>();
  for (const list of new Set(server.cipherLists?.().map(({ list }) => list))) {
    const [rsa, ecdsa] = [hasSuites(list, "rsa"), hasSuites(list, "ecdsa")];
    if (rsa !== ecdsa) found.set(list, rsa ? "rsa" : "ecdsa");
  }
  return found;
}

function hasSuites(list: string, kind: Kind): boolean {
  // Node would take a TLS 1.3 suite in the list as enough.
  const words = list.split(/[:, ]+/).filter((word) => !/^!?TLS_/.test(word));
  try {
    createSecureContext({ ciphers: [...words, ONLY[kind]].join(":"), ca: [] });
    return true;
  } catch {
    return false;
  }
}
