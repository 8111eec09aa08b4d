import { existsSync } from "node:fs";
import { signSelf } from "../ca/hierarchy.ts";
import type { Context } from "../context.ts";
import { DAY } from "../system/time.ts";
import { generateKey, keyToPem } from "../x509/keys.ts";
import { isTrustFile, type Material } from "./material.ts";
import { type Destination, makePlan } from "./plan.ts";
import { obstacleTo, recoverFiles, Staging } from "./staging.ts";
import { openServer } from "./survey.ts";

/** Writes a self-signed stand-in, but only where nothing is. The caller holds the deploy lock. */
export async function placePlaceholder(
  context: Context,
  destination: Destination,
  trust: Partial<Material>,
): Promise<boolean> {
  const { outline, target } = destination;
  const obstacle = obstacleTo(target, await recoverFiles(context));
  if (obstacle) throw obstacle;
  if (target.files.some(({ path, role }) => !isTrustFile(role) && existsSync(path))) return false;
  const key = await generateKey(outline.keyType);
  const certificate = signSelf(
    { names: outline.names, subject: [["O", "certctl placeholder"]], usages: ["server"] },
    DAY,
    key,
  );
  const material = { ...trust, certificate: certificate.pem, chain: [], key: keyToPem(key) };
  const plan = makePlan(
    { ...destination, serial: certificate.serial, material },
    (await openServer(context, target)).server,
  );
  const staging = new Staging(context, [plan]);
  await staging.begin();
  await staging.apply(plan);
  await staging.commit();
  return true;
}
