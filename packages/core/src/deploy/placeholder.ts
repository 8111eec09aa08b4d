import { existsSync } from "node:fs";
import { signSelf } from "../ca/hierarchy.ts";
import type { Context } from "../context.ts";
import { fromInfo } from "../system/failure.ts";
import { DAY } from "../system/time.ts";
import { generateKey, keyToPem } from "../x509/keys.ts";
import { deployBatch } from "./deploy.ts";
import { isTrustFile, type Material } from "./material.ts";
import type { Destination } from "./plan.ts";

/** Deploys a self-signed stand-in, but only where nothing is. The caller holds the deploy lock. */
export async function placePlaceholder(
  context: Context,
  destination: Destination,
  trust: Partial<Material>,
): Promise<void> {
  const { outline, target } = destination;
  if (target.files.some(({ path, role }) => !isTrustFile(role) && existsSync(path))) return;
  const key = await generateKey(outline.keyType);
  const { serial, pem } = signSelf(
    { names: outline.names, subject: [["O", "certctl placeholder"]], usages: ["server"] },
    DAY,
    key,
  );
  const material = { ...trust, certificate: pem, chain: [], key: keyToPem(key) };
  // Silent, so that nobody takes the stand-in's success for the certificate's.
  const [outcome] = await deployBatch({ ...context, emit() {} }, [{ ...destination, serial, material }]);
  if (outcome?.state.error) throw fromInfo(outcome.state.error);
  const message = `Put a placeholder certificate, good for one day, at ${target.files[0]?.path}`;
  context.emit({ type: "notice", name: outline.name, message });
}
