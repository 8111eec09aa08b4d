// What an earlier edit added, when the certificate has since been given another name or another file.
import { CertctlError } from "@certctl/core/api";
import { isProxy, type Line, linesOf } from "../config/lines.ts";
import type { Bind, Crt } from "../config/model.ts";
import type { Inventory } from "../inventory.ts";
import type { Draft } from "./draft.ts";
import type { Edit } from "./model.ts";
import { crt } from "./tls.ts";

/** A file that certctl had HAProxy load, and the certificates for which it did. */
interface AddedCrt {
  file: Crt;
  /** Undefined for an entry of our crt-list. */
  line?: Line;
  owners: string[];
}

function addedCrts(draft: Draft, { config }: Inventory): AddedCrt[] {
  const lines = config.sections.filter(isProxy).flatMap((proxy) => linesOf(proxy, "bind", "ssl-f-use"));
  const byPlace = new Map(lines.map((line) => [line.at, line]));
  return config.crts.flatMap((file) => {
    const line = byPlace.get(file.at);
    const owners = line ? draft.ownersOf(line, crt(file.name)) : [draft.lists.ownerAt(file.at) ?? []].flat();
    return owners.length > 0 ? { file, line, owners } : [];
  });
}

/** A file belongs to one certificate. So a name under which ours was added is one that it had before. */
export function inheritFormerNames({ inventory, pem, draft, lacks }: Edit): void {
  const ours = inventory.loading(pem).map((slot) => slot.crt);
  const names = addedCrts(draft, inventory).flatMap(({ file, owners }) =>
    ours.includes(file) ? owners : [],
  );
  for (const former of new Set(names.filter((name) => name !== draft.owner))) {
    draft.inherit(former);
    lacks.push(`The lines that serve ${draft.owner} are marked with its former name, ${former}.`);
  }
}

/**
 * Loads `pem` wherever an earlier edit loaded another file for this certificate. Left there, that file would
 * win every name, and nothing would renew it. Returns the binds that had such a file.
 */
export function replaceEarlierFiles({ inventory, chosen, pem, draft, lacks }: Edit): Bind[] {
  const ours = inventory.loading(pem).map((slot) => slot.crt);
  const earlier = addedCrts(draft, inventory).filter(
    ({ file, owners }) => !ours.includes(file) && owners.every((owner) => owner === draft.owner),
  );
  for (const { file, line } of earlier) {
    lacks.push(`HAProxy still loads ${file.path} for ${draft.owner} (${file.at}).`);
    const isOnBind = inventory.config.binds.some(
      ({ crts }) => crts.includes(file) && crts.some((each) => ours.includes(each)),
    );
    if (!line) {
      draft.lists.replaceAt(file.at, isOnBind ? undefined : pem);
      continue;
    }
    const written = draft.written(line);
    const isLoaded = written.hasAdded(crt(pem)) || (line.words[0] === "bind" && isOnBind);
    written.replace(crt(file.name), isLoaded ? undefined : crt(pem));
  }
  // The file that would be overwritten, or go, is the one that serves the names which the certificate lacks.
  const isTaken = earlier.length + ours.length > 0;
  if (isTaken && chosen instanceof CertctlError && chosen.code === "PATH_CONFLICT") throw chosen;
  return inventory.config.binds.filter(({ crts }) => earlier.some(({ file }) => crts.includes(file)));
}
