import { CertctlError } from "../api/errors.ts";
import type { EditOptions, InstallOptions } from "../api/targets.ts";
import { challengePort, webrootsFor } from "../challenges/own-route.ts";
import { adapterFor, type Context, ownFolder, serverLabel } from "../context.ts";
import { objectionTo } from "../deploy/config/changes.ts";
import { ConfigEdit } from "../deploy/config/edit.ts";
import { renderPatch } from "../deploy/config/patch.ts";
import { acceptsConnections } from "../deploy/listener.ts";
import type { Host } from "../host/host.ts";
import type { Target } from "../model/binding.ts";
import type { Server } from "../seams/adapter.ts";
import type { ConfigChange, EditWishes, Proposal } from "../seams/edit.ts";
import { checkPort, formatAddress } from "../system/address.ts";

// Editing a server's configuration: what is asked of the adapter, and the user's consent.

export interface Edit extends Proposal {
  /** Works it out again, from the configuration as this host shows it. */
  afresh(host: Host, wishes?: Partial<EditWishes>): Promise<Proposal | undefined>;
}

export interface Offer {
  proposal: Edit;
  /** What is printed for the user to apply by hand. */
  byHand(): Promise<Proposal | undefined>;
}

export function wishesFor(
  context: Context,
  { type, editConfig, redirect = true, httpsPort = 443 }: InstallOptions,
  needsRoute: boolean,
  unrouted?: string[],
): EditWishes {
  return {
    eager: editConfig === true,
    redirect,
    httpsPort: checkPort(httpsPort),
    folder: ownFolder(context, type),
    challenges: needsRoute ? { webroots: webrootsFor(context), port: challengePort(), unrouted } : undefined,
  };
}

/** Undefined when the server can be used as it is, and nothing more can be added either. */
export async function makeOffer(
  context: Context,
  name: string,
  proposeOn: (host: Host, wishes?: Partial<EditWishes>) => Promise<Proposal | undefined>,
  ordersThroughServer = false,
): Promise<Offer | undefined> {
  const propose = (wishes?: Partial<EditWishes>) => proposeOn(context.host, wishes);
  const proposal = await propose();
  if (!proposal) return undefined;
  const objection = proposal.refusal ?? objectionTo(context.host, proposal.changes);
  if (objection && !(await propose({ eager: false }))) {
    const patch = await renderPatch(proposal.changes);
    const hint = `Once the certificate is served, you can apply this by hand:\n${patch.trimEnd()}`;
    context.emit({
      type: "warning",
      name,
      message: `${proposal.lacks.join("\n")}\n${objection}, so that is left.`,
      hint,
    });
    return undefined;
  }
  for (const message of proposal.caveats ?? []) context.emit({ type: "warning", name, message });
  if (proposal.changes.length === 0) return undefined;
  // In a patch applied by hand, a redirect would go live before the ACME order. If the order then failed,
  // visitors would be redirected to a placeholder certificate.
  const byHand = () => propose(ordersThroughServer ? { redirect: false } : {});
  return { proposal: { ...proposal, afresh: proposeOn }, byHand };
}

/**
 * Refuses to edit another user's server. A patch would have it load its key from this user's home, and no renewal
 * could reload it. Whoever gives a reload command has a way to do that.
 */
export async function checkOwnServer(context: Context, target: Target, server: Server): Promise<void> {
  const { host } = context;
  const uid = process.geteuid?.();
  const [config] = target.server.config;
  if (!uid || !config || target.server.container || target.reloadCmd !== undefined) return;
  const workers = (await server.workers?.()) ?? [];
  const isOurs =
    workers.length > 0
      ? workers.some((pid) => host.processes.ownerOf(pid) === uid)
      : host.stat(config)?.uid === uid || host.mayWrite(config);
  if (isOurs) return;
  const label = serverLabel(context, target);
  throw new CertctlError(
    "CONFIG_UNCLEAR",
    `${label}'s configuration needs an edit, and this ${label} belongs to another user`,
    {
      hint: `Nothing was changed. Use sudo, or run this as the user who runs ${label}. If you run your own, name its file with --config.`,
    },
  );
}

/** Resolves if the edit may be made. Otherwise throws it as a patch, with nothing touched. */
export async function requireConsent(
  context: Context,
  target: Target,
  { proposal, byHand }: Offer,
  { editConfig }: EditOptions,
): Promise<void> {
  const label = serverLabel(context, target);
  for (const address of proposal.opens) {
    if (!(await acceptsConnections({ address }))) continue;
    throw new CertctlError(
      "PORT_UNAVAILABLE",
      `Another program listens on ${formatAddress(address)}, which ${label} needs for HTTPS`,
      {
        hint: "Stop that program, or choose another port with --https-port.",
      },
    );
  }
  const { changes, lacks, code, refusal } = proposal;
  const mayAsk = typeof editConfig === "function" && !(refusal ?? objectionTo(context.host, changes));
  const isAgreed = mayAsk ? await editConfig(await renderPatch(changes)) : editConfig === true;
  // Checked again, since the files may have changed while the user was deciding.
  const objection = refusal ?? objectionTo(context.host, changes);
  if (isAgreed && !objection) return;

  const printed = (await byHand()) ?? proposal;
  // A configuration that names a missing certificate cannot be loaded. The next run supplies it and reloads.
  const hasFiles = target.files.every(({ path }) => context.host.stat(path));
  const reload = refusal ? ", restart the container," : hasFiles ? `, reload ${label},` : ",";
  const apply = `pply the patch (\`patch -d / -p0 < FILE\`)${reload} and run this again.`;
  throw new CertctlError(
    code,
    [...lacks, objection && `${objection}.`, "Nothing was changed."].filter(Boolean).join("\n"),
    {
      hint: objection
        ? `A${apply}${refusal ? "" : " If a tool writes that file, give it the same lines."}`
        : `Add --edit-config to have certctl make the edit. Or a${apply}`,
      patch: await renderPatch(printed.changes),
    },
  );
}

/** An edit is worked out from the files as they are, so calls that may edit take turns. */
export function withEditLock<T>(
  context: Context,
  mayEdit: boolean,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  return mayEdit ? context.home.withLock("edit", work, { signal }) : work();
}

/** Takes our lines out of a server's configuration, and says which files held any. The caller holds the deploy lock. */
export async function withdrawEdit(context: Context, name: string, target: Target): Promise<string[]> {
  const changes = (await (await adapterFor(context, target)).withdrawEdit?.(name, target.server)) ?? [];
  await makeEdit(context, target, changes);
  return changes.map(({ path }) => path);
}

/** An edit that goes with no certificate: checked, reloaded, and undone if either fails. The caller holds the deploy lock. */
export async function makeEdit(context: Context, target: Target, changes: ConfigChange[]): Promise<void> {
  if (changes.length === 0) return;
  const objection = objectionTo(context.host, changes);
  if (objection) {
    throw new CertctlError("CONFIG_UNCLEAR", `${objection}. Nothing was changed.`, {
      hint: `Apply the patch (\`patch -d / -p0 < FILE\`), reload ${serverLabel(context, target)}, and run this again.`,
      patch: await renderPatch(changes),
    });
  }
  const edit = new ConfigEdit(context, target, changes);
  await context.home.withLock(edit.id, () => edit.apply().then(() => edit.keep()));
}
