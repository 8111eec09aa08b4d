import { createHash } from "node:crypto";
import { SECOND } from "@certctl/core/system";
import { kindOf } from "@certctl/core/x509";
import { LIMITS } from "../limits.ts";
import { Problem } from "../problem.ts";
import type { ValidationSettings } from "../settings.ts";
import { validateHttp } from "./http-01.ts";
import { type Challenge, Reach } from "./reach.ts";
import { validateTlsAlpn } from "./tls-alpn-01.ts";

// No failure quotes what was read. The CA can reach hosts that the client cannot, and must not read them out to it.

const VALIDATORS = { "http-01": validateHttp, "dns-01": validateDns, "tls-alpn-01": validateTlsAlpn };

export type ChallengeType = keyof typeof VALIDATORS;

/** Only the DNS speaks for all names under a wildcard, and it does not speak for an address (RFC 8738 §7). */
export function challengesFor(name: string): ChallengeType[] {
  if (name.startsWith("*.")) return ["dns-01"];
  if (kindOf(name) === "ip") return ["http-01", "tls-alpn-01"];
  return kindOf(name) === "dns" ? ["http-01", "dns-01", "tls-alpn-01"] : [];
}

/** Resolves if the challenge is met, and fails with a `Problem` if it is not. */
export async function validate(
  type: ChallengeType,
  challenge: Challenge,
  settings: ValidationSettings,
): Promise<void> {
  const reach = new Reach(settings);
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise((resolve, reject) => {
      const late = `${challenge.name} gave no full answer within ${LIMITS.validationTime / SECOND} s`;
      timer = setTimeout(
        () => reject(new Problem(type === "dns-01" ? "dns" : "connection", late)),
        LIMITS.validationTime,
      );
      VALIDATORS[type](challenge, reach).then(resolve, reject);
    });
  } finally {
    clearTimeout(timer);
    reach.close();
  }
}

/** RFC 8555 §8.4. */
async function validateDns({ name, keyAuthorization }: Challenge, reach: Reach): Promise<void> {
  const place = `_acme-challenge.${name.replace(/^\*\./, "")}`;
  const texts = await reach.texts(place);
  if (texts.length === 0) throw new Problem("dns", `The CA finds no TXT record at ${place}`);
  if (!texts.includes(createHash("sha256").update(keyAuthorization).digest("base64url")))
    throw new Problem("incorrectResponse", `No TXT record at ${place} has the right value`);
}
