import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import { shellQuote } from "../system/process.ts";
import { count, failure, path, serial, time } from "./fields.ts";

// A binding is one host's record of what it does with a certificate: how it answers challenges, and where it
// installs it. It holds paths and commands, so it stays in the host's home and never reaches a shared store.

const solver = v.variant("type", [
  v.object({
    type: v.literal("standalone"),
    port: count,
    address: v.optional(v.string()),
    socket: v.optional(path),
  }),
  v.object({ type: v.literal("tls-alpn"), port: count }),
  v.object({
    type: v.literal("webroot"),
    webroots: v.record(v.string(), path),
    flat: v.optional(v.array(v.string())),
    /** The folders are on a container's mount, where a link is not ours to follow. */
    hasNoLinks: v.optional(v.boolean()),
  }),
  v.object({ type: v.literal("dns-hook"), command: v.string() }),
  v.object({
    type: v.literal("dns-rfc2136"),
    server: v.string(),
    keyFile: path,
    zone: v.optional(v.string()),
  }),
  v.object({ type: v.literal("dns-provider"), provider: v.string(), credentials: v.optional(path) }),
  v.object({ type: v.literal("fleet") }),
  /** The CA is expected to ask for no challenge. */
  v.object({ type: v.literal("none") }),
  v.object({ type: v.literal("library"), name: v.string() }),
]);

export const validationSchema = v.object({
  solver,
  /** The solver was read from the server's configuration, which is read again before orders. */
  traced: v.optional(v.boolean()),
  dnsResolver: v.optional(v.string()),
  dnsTimeoutSeconds: v.optional(count),
  preHook: v.optional(v.string()),
  postHook: v.optional(v.string()),
  rehearseHooks: v.optional(v.boolean()),
});

const findings = v.array(
  v.object({
    severity: v.picklist(["critical", "warning", "watched"]),
    message: v.string(),
    hint: v.string(),
    file: v.optional(v.string()),
  }),
);

/** How a target's server verifies clients. */
const clients = v.object({
  /** By CA, how many revocations were in the CRLs that the server was last given. */
  revocations: v.optional(v.record(v.string(), count)),
  /** As the target's own, for the last reload that brought a CA or CRL file. */
  missedBy: v.optional(v.array(v.number())),
  findings: v.optional(findings),
  error: v.optional(failure),
  /** A revoked client that got in, with the sessions that it resumed. It is tried again until it is refused. */
  admitted: v.optional(v.object({ name: v.string(), serial, sessions: v.record(v.string(), v.string()) })),
});

const state = v.object({
  status: v.picklist(["verified", "unverified", "failed"]),
  /** Absent while it is not known what the server has loaded. */
  serial: v.optional(serial),
  /** By path, the SHA-256 of what the server was last given. */
  digests: v.record(v.string(), v.string()),
  servedNotAfter: v.optional(time),
  reason: v.optional(v.string()),
  stopped: v.optional(v.boolean()),
  /** Clients have been seen to get it here. A configuration that no longer serves it has then lost the site. */
  wasServed: v.optional(v.boolean()),
  findings: v.optional(findings),
  /** A digest of how the server used the files at the last full look. */
  looked: v.optional(v.string()),
  /** The day of the last full look that counted, by `roundOf`. */
  round: v.optional(v.number()),
  /** The processes that held the server's sockets and that the last reload did not reach. */
  missedBy: v.optional(v.array(v.number())),
  clients: v.optional(clients),
  /** The workers that ran while the configuration was at fault, and so may not have loaded the CRL. */
  doubtedWorkers: v.optional(v.array(v.number())),
  /** A CA or CRL file was changed, and nothing has shown since that the server loaded it. */
  unconfirmed: v.optional(v.boolean()),
  /** Why the edit has no redirect to HTTPS. `apply` does not try it again. */
  redirectLeftOut: v.optional(v.string()),
  /** The deploy that was rolled back, and is not tried again before `until` while `key` stays the same. */
  hold: v.optional(
    v.object({
      key: v.string(),
      failures: count,
      from: time,
      until: time,
      isLasting: v.boolean(),
      error: failure,
    }),
  ),
  error: v.optional(failure),
});

export const targetSchema = v.object({
  /** The name under which its adapter is registered. */
  type: v.string(),
  files: v.pipe(
    v.array(
      v.object({
        path,
        role: v.picklist(["cert", "chain", "fullchain", "key", "combined", "root", "ca-bundle", "crl"]),
      }),
    ),
    v.minLength(1),
  ),
  /** The rest is the adapter's own, and is checked against its schema when the server is opened. */
  server: v.looseObject({ config: v.array(path), container: v.optional(v.string()) }),
  /** The private CA whose bundle and CRLs are among the files: its name, or its ACME directory's URL. */
  ca: v.optional(v.string()),
  /** Further CAs in the same files, as during a change of root. */
  moreCas: v.optional(v.array(v.string())),
  reloadCmd: v.optional(v.string()),
  checkCmd: v.optional(v.string()),
  verify: v.optional(v.union([v.string(), v.literal(false)])),
  verifyTimeoutSeconds: v.optional(count),
  uid: v.optional(count),
  gid: v.optional(count),
  /** The names that were given for them. They win, since another host may number its users differently. */
  owner: v.optional(v.string()),
  group: v.optional(v.string()),
  mode: v.optional(count),
  inPlace: v.optional(v.boolean()),
  replaceLinks: v.optional(v.boolean()),
  /** It was recorded for an edit that has not been completed: the flags with which to ask for that edit again. */
  awaitsEdit: v.optional(v.array(v.string())),
  /** Absent until the first deploy. */
  state: v.optional(state),
});

export const bindingSchema = v.object({
  validation: v.optional(validationSchema),
  /** `doneFor` is the serial that it last ran for. */
  deployHook: v.optional(
    v.object({ command: v.string(), doneFor: v.optional(serial), error: v.optional(failure) }),
  ),
  targets: v.array(targetSchema),
  /** The files of the targets that a person has uninstalled. */
  left: v.optional(v.array(path)),
  rehearsal: v.optional(v.object({ at: time, error: v.optional(failure) })),
});

export type SolverSettings = v.InferOutput<typeof solver>;
export type Validation = v.InferOutput<typeof validationSchema>;
export type Target = v.InferOutput<typeof targetSchema>;
export type TargetState = v.InferOutput<typeof state>;
export type Binding = v.InferOutput<typeof bindingSchema>;

/** A target is known by its certificate's file. */
export function isSameTarget(one: Target, other: Target): boolean {
  return one.type === other.type && one.files[0]?.path === other.files[0]?.path;
}

/** The command that makes a target's edit again. */
export function editCommand(name: string, { type, awaitsEdit = [] }: Target): string {
  return `certctl install ${[name, type, "--edit-config", ...awaitsEdit].map(shellQuote).join(" ")}`;
}

export function casOf({ ca, moreCas = [] }: Pick<Target, "ca" | "moreCas">): string[] {
  return ca === undefined ? [] : [ca, ...moreCas];
}

/** Whether a target's CA is on another host. No name of a CA in the store has a slash. */
export function isRemoteCa(ca: string): boolean {
  return ca.includes("://");
}

export function withCas(target: Target, [ca, ...more]: readonly string[]): Target {
  return { ...target, ca, moreCas: more.length > 0 ? more : undefined };
}

export interface TargetChanges {
  added: readonly Target[];
  dropped: readonly Target[];
}

export function withTargets(binding: Binding | undefined, { added, dropped }: TargetChanges): Binding {
  const before = binding?.targets ?? [];
  const kept = before.filter((old) => ![...added, ...dropped].some((each) => isSameTarget(each, old)));
  const carried = added.map((each) => {
    const old = before.find((candidate) => isSameTarget(each, candidate));
    // A changed reload command drops the state, so that the next deploy runs that command.
    return { ...each, state: old?.reloadCmd === each.reloadCmd ? old?.state : undefined };
  });
  const pathsOf = (targets: readonly Target[]) => targets.flatMap(({ files }) => files[0]?.path ?? []);
  const left = [...new Set([...(binding?.left ?? []), ...pathsOf(dropped)])].filter(
    (each) => !pathsOf(added).includes(each),
  );
  return { ...binding, targets: [...kept, ...carried], left: left.length > 0 ? left : undefined };
}

/** The settings in which two targets, or two ways of validating, differ. One that is off equals one that is absent. */
export function differences<T extends Target | Validation>(one: T, other: T): string[] {
  const plain = (value: unknown, key: string) =>
    JSON.parse(JSON.stringify(value === false && key !== "verify" ? null : (value ?? null)));
  const keys = Object.keys({ ...one, ...other }) as (keyof T & string)[];
  const isSame = (key: keyof T & string) =>
    JSON.stringify(one[key]) === JSON.stringify(other[key]) ||
    isDeepStrictEqual(plain(one[key], key), plain(other[key], key));
  return keys.filter((key) => key !== "state" && !isSame(key));
}

/** Whether storing one in place of the other would change nothing. */
export function isSameState(one: TargetState | undefined, other: TargetState | undefined): boolean {
  const stored = (state: TargetState | undefined): unknown => JSON.parse(JSON.stringify(state ?? null));
  return JSON.stringify(one) === JSON.stringify(other) || isDeepStrictEqual(stored(one), stored(other));
}

/** Earlier releases kept only the last handshake's result. */
export function wasServed({ state }: Target): boolean {
  return state?.wasServed ?? state?.servedNotAfter !== undefined;
}
