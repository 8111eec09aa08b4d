import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import { localAddressTest } from "../host/network.ts";
import type { Target } from "../model/binding.ts";
import type { CertificateOutline, Listener, Server, Usage } from "../seams/adapter.ts";
import type { ConfigChange } from "../seams/edit.ts";
import { parseAddress } from "../system/address.ts";
import { type Certificate, identitiesOf } from "../x509/certificate.ts";
import { covers, serverNameFor } from "../x509/names.ts";
import { pemBlocks } from "../x509/pem.ts";
import { readContents } from "../x509/reader.ts";
import { caFileContent } from "./clients/ca-files.ts";
import { digestOf, examine, holds, type InstalledFile } from "./files/installed-file.ts";
import { checkPair, contentFor, isCaFile, type Material, tendedFiles } from "./files/material.ts";
import { readableBy } from "./files/readable.ts";
import { checkFitness } from "./fitness.ts";
import type { Expectation } from "./handshake/chain.ts";
import { describeListener } from "./listener.ts";

/** A certificate, which need not exist yet, and one place where it goes. */
export interface Destination {
  outline: CertificateOutline;
  target: Target;
  /** The changes to the server's configuration that go with this deploy. The user has agreed to them. */
  edit?: ConfigChange[];
}

export interface Deployment extends Destination {
  serial: string;
  notAfter?: number;
  material: Material;
  /** A person has named it, so it is tried even if it failed before. */
  isUrgent?: boolean;
}

export interface PlannedFile extends InstalledFile {
  content: string;
  /** The file on disk has to be replaced. */
  changed: boolean;
  /** The server has to be told, even if another target has already written the file. */
  stale: boolean;
}

/** `elsewhere` are the listeners that were left out because another host holds their address, as a standby's are. */
export type LocalUsage = Usage & { elsewhere: string[] };

/** What a deployment comes to, given the files and the server as they are now. */
export interface Plan extends Deployment {
  files: PlannedFile[];
  usage: LocalUsage;
  expected: Expectation;
  /** The certificate that is at the path now. */
  old?: Certificate;
  /** The target had this version already, and someone else has changed its files or its server. */
  isRepair?: boolean;
}

export function makePlan(
  host: Host,
  deployment: Deployment,
  server: Server,
  isLocal?: (address: string) => boolean,
): Plan {
  const { target, material, outline } = deployment;
  const loaded = target.state?.serial ? target.state.digests : {};
  const usage = usageOf(host, deployment, server, isLocal);
  const tended = tendedFiles(target);
  const files = target.files.flatMap((targetFile) => {
    const ours = contentFor(targetFile.role, material);
    if (ours === undefined || tended.includes(targetFile)) return [];
    const file = readableBy(host, usage.reader, examine(targetFile, target), target);
    const content = isCaFile(file.role) ? caFileContent(file, material) : ours;
    const changed = !holds(file, content);
    return {
      ...file,
      content,
      changed,
      stale: changed || loaded[file.path] !== digestOf(content),
    };
  });
  const changes = files.some(({ changed }) => changed);
  const old = changes ? certificateIn(files[0]) : undefined;
  if (changes) {
    checkPair(outline.name, material);
    checkSites(deployment, usage, old, false);
  }
  const chain = pemBlocks(material.certificate + material.chain.join("")).map(({ der }) => der);
  return {
    ...deployment,
    files,
    usage,
    old,
    expected: { chain, keyType: outline.keyType, previous: old?.der, notAfter: deployment.notAfter },
  };
}

/** The server's own account of its listeners, unless the user has said where to look, or not to. */
export function usageOf(
  host: Host,
  { outline, target }: Destination,
  server: Server,
  isLocal = localAddressTest(host),
): LocalUsage {
  const usage = server.usage(outline, target.files);
  if (target.verify === false) {
    const { sites, isPresented, twin, reader, restartFault } = usage;
    const kept = { sites, isPresented, twin, reader, restartFault, elsewhere: [] };
    return { ...kept, kind: "unobservable", listeners: [], unverifiable: "--no-verify was given" };
  }
  if (target.verify !== undefined) {
    const serverName = usage.listeners[0]?.serverName ?? outline.names.map(serverNameFor).find(Boolean);
    const listeners = [{ address: parseAddress(target.verify), serverName }];
    const given = { unverifiable: undefined, neighbours: undefined, listeners, elsewhere: [] };
    return usage.kind === "other-files" ? { ...usage, ...given } : { ...usage, ...given, kind: "served" };
  }
  // A connection to an address that this host does not hold would show some other host's certificate.
  const isHere = ({ address }: Listener) => "path" in address || isLocal(address.host);
  const local = {
    neighbours: usage.neighbours?.filter(isHere),
    elsewhere: [...new Set(usage.listeners.filter((each) => !isHere(each)).map(describeListener))],
  };
  return usage.kind === "served" || usage.kind === "other-files"
    ? { ...usage, ...local, listeners: usage.listeners.filter(isHere) }
    : { ...usage, ...local };
}

/** Whether the configuration has a listener that answers from the target's files, here or on another host. */
export function namesOurFiles({ kind, listeners, elsewhere }: LocalUsage): boolean {
  return kind === "served" && listeners.length + elsewhere.length > 0;
}

export function otherFilesHint(usage: Usage): string | undefined {
  return usage.kind === "other-files" ? usage.hint : undefined;
}

/**
 * Refuses to take from a site a name that the certificate now there gives it. A new target must also cover
 * every site that shares its path; a site added to the path later must not stop the others' renewal.
 */
export function checkSites(
  { outline, target }: Destination,
  usage: Usage,
  old: Certificate | undefined,
  isNew: boolean,
): void {
  checkFitness(outline, target, usage);
  const uncovered = (name: string) => !covers(outline.names, name);
  const lost = usage.sites.flatMap((site) =>
    isNew && site.every(uncovered)
      ? site
      : site.filter((name) => uncovered(name) && old && covers(identitiesOf(old), name)),
  );
  if (lost.length === 0) return;
  throw new CertctlError(
    "PATH_CONFLICT",
    `${target.files[0]?.path} also serves ${[...new Set(lost)].join(", ")}, which this certificate does not cover`,
    {
      hint: isNew
        ? "Add those names to this certificate, give their site files of its own, or take them out of the configuration."
        : "Keep those names in this certificate. Or first give them one of their own with `certctl issue NAME ... --edit-config`, or take them out of the configuration.",
    },
  );
}

export function certificateIn(file: InstalledFile | undefined): Certificate | undefined {
  try {
    return file?.old && readContents(file.old.content, file.path).certificates[0];
  } catch {
    return undefined;
  }
}
