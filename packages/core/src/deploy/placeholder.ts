import { signSelf } from "../ca/hierarchy.ts";
import { adapterFor, type Context, serverLabel } from "../context.ts";
import type { Host } from "../host/host.ts";
import type { Target } from "../model/binding.ts";
import { removeFile } from "../store/durable.ts";
import { fromInfo } from "../system/failure.ts";
import { DAY } from "../system/time.ts";
import { generateKey, keyToPem } from "../x509/keys.ts";
import { attributeOf } from "../x509/subject.ts";
import { examine } from "./files/installed-file.ts";
import { isCaFile, type Material } from "./files/material.ts";
import { certificateIn, type Deployment, type Destination } from "./plan.ts";
import { recoverFiles } from "./recovery.ts";

const OWNER = "certctl placeholder";

export function isBare(host: Host, { files }: Target): boolean {
  return !files.some(({ path, role }) => !isCaFile(role) && host.stat(path));
}

/**
 * Deploys self-signed stand-ins with one reload for each server, but only where nothing is. Resolves to those
 * that it placed. The caller holds the deploy lock.
 */
export async function placePlaceholders(
  context: Context,
  wanted: readonly (Destination & { trust: Partial<Material> })[],
): Promise<Destination[]> {
  const deployments: Deployment[] = [];
  for (const { outline, target, trust } of wanted.filter((each) => isBare(context.host, each.target))) {
    const key = await generateKey(outline.keyType);
    const { serial, pem } = signSelf(
      { names: outline.names, subject: [["O", OWNER]], usages: ["server"] },
      DAY,
      key,
    );
    deployments.push({
      outline,
      target,
      serial,
      material: { ...trust, certificate: pem, chain: [], key: keyToPem(key) },
    });
  }
  if (deployments.length === 0) return [];
  const { deployAll } = await import("./batch.ts");
  // Silent, so that nobody takes a placeholder's success for the certificate's.
  for (const { state } of await deployAll(
    { ...context, emit() {} },
    deployments,
    await recoverFiles(context),
  ))
    if (state.error) throw fromInfo(state.error);
  for (const { outline, target } of deployments) {
    const message = `Put a placeholder certificate, good for one day, at ${target.files[0]?.path}`;
    context.emit({ type: "notice", name: outline.name, message });
  }
  return deployments;
}

/**
 * Removes a stand-in that nothing has replaced. Where it is our own patch that names it, it stays, since
 * the server must be able to restart. The caller holds the deploy lock.
 */
export async function removePlaceholder(context: Context, { outline, target }: Destination): Promise<void> {
  const { name } = outline;
  const label = serverLabel(context, target);
  if ((await (await adapterFor(context, target)).withdrawEdit?.(name, target.server))?.length) {
    const hint = `To take the patch out instead, run: certctl uninstall ${name} ${target.type} --edit-config`;
    return context.emit({
      type: "warning",
      name,
      message: `The placeholder stays, so that ${label} can restart`,
      hint,
    });
  }
  const files = target.files.filter(({ role }) => !isCaFile(role));
  const subject = files[0] && certificateIn(examine(files[0], target))?.subject;
  if (!subject || attributeOf(subject, "O") !== OWNER) return;
  for (const { path } of files) removeFile(path);
  context.emit({
    type: "warning",
    name,
    message: `Took the placeholder away again. As before, ${label} cannot reload or restart without ${files[0]?.path}`,
    hint: "Fix the cause below and run this again, or take the lines that name it out of the configuration.",
  });
}
