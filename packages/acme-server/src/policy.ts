import { CertctlError } from "@certctl/core/api";
import {
  type Authority,
  allows,
  checkPath,
  DAY,
  type Identity,
  mayOrder,
  parseIdentity,
} from "@certctl/core/ca";
import { describeDuration } from "@certctl/core/system";
import { kindOf } from "@certctl/core/x509";
import { quote } from "./parse.ts";
import { Problem } from "./problem.ts";
import type { Account, Service } from "./service.ts";
import type { Settings } from "./settings.ts";

// What an account may have. It is asked at the order and again at finalize, since the answer may change between.

/** What a certificate for an order would be. */
export interface Grant {
  identity: Identity;
  lifetime: number;
  needsChallenge: boolean;
}

/** By name (draft-ietf-acme-profiles). */
export function profilesOf({ lifetime }: Settings): Map<string, { lifetime: number; description: string }> {
  const profile = (time: number, more = "") => ({
    lifetime: time,
    description: `Valid for ${describeDuration(time)}${more}`,
  });
  return new Map([
    ["default", profile(lifetime)],
    ["shortlived", profile(Math.min(lifetime, DAY))],
    ["client", profile(lifetime, ", for client authentication. It needs an EAB key made with --client")],
  ]);
}

export async function grantFor(
  { context, settings }: Service,
  ca: Authority,
  { data: { eabKid } }: Account,
  names: readonly string[],
  profile = "default",
): Promise<Grant> {
  const key = eabKid === undefined ? undefined : (await context.records.eabKeys.get(eabKid))?.data;
  if (!key && (eabKid !== undefined || settings.requireEab))
    throw new Problem("unauthorized", "This CA now needs an account that is made with an EAB key");
  const profiles = profilesOf(settings);
  const lifetime = profiles.get(profile)?.lifetime;
  if (lifetime === undefined)
    throw new Problem("invalidProfile", `The profiles are: ${[...profiles.keys()].join(", ")}`);
  if (profile === "client" && !key?.client)
    throw new Problem("unauthorized", "A client certificate needs an EAB key that was made with --client");

  const identity = refusing(() => parseIdentity({ names, client: key?.client }));
  const objection = (name: string) => {
    if (key && !mayOrder(key, name))
      return "is not among the names of this account's EAB key, or was revoked";
    // A client's plain name, such as alice, is in no domain. It is only a common name, and the EAB key states it.
    if (!identity.names.includes(name)) return undefined;
    if (!isAllowed(settings, name)) return "is outside what this CA allows";
    if (ca.issuing.some(({ constraints }) => constraints && !allows(constraints, name)))
      return "is outside this CA's name constraints";
    return undefined;
  };
  const subproblems = names.flatMap((name) => {
    const why = objection(name);
    if (!why) return [];
    const problem = new Problem("rejectedIdentifier", `${quote(name)} ${why}`);
    return { ...problem.toJSON(), identifier: identifierOf(name) };
  });
  if (subproblems[0])
    throw new Problem("rejectedIdentifier", subproblems[0].detail, { members: { subproblems } });
  refusing(() => checkPath(identity, ca.issuing));
  return { identity, lifetime, needsChallenge: key?.challenge ?? true };
}

/** The CA's own objections are to the names, and are the client's to read. */
function refusing<T>(judge: () => T): T {
  try {
    return judge();
  } catch (error) {
    throw error instanceof CertctlError ? new Problem("rejectedIdentifier", error.message) : error;
  }
}

function isAllowed({ domains, networks }: Settings, name: string): boolean {
  if (kindOf(name) === "ip") return networks.has(name);
  const host = name.slice(name.lastIndexOf("@") + 1);
  return domains.some((domain) => host === domain || host.endsWith(`.${domain}`));
}

export function identifierOf(name: string): { type: string; value: string } {
  return { type: kindOf(name), value: name };
}
