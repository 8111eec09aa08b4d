import { signSelf } from "../ca/hierarchy.ts";
import { SELF_SIGNED_LIFETIME, warnIfTooLong } from "../ca/sign-leaf.ts";
import type { Context } from "../context.ts";
import type { IssuerKind, Obtained, Task } from "../seams/issuer.ts";
import { parseDuration, SECOND } from "../system/time.ts";

export const selfSigned: IssuerKind<{ type: "self-signed" }> = {
  parse: async (_context, { lifetime }) => ({
    lifetimeSeconds: (lifetime === undefined ? SELF_SIGNED_LIFETIME : parseDuration(lifetime)) / SECOND,
    issuer: { type: "self-signed" },
  }),
  source: () => ({
    noun: "itself",
    aspects: { issuer: "self-signed" },
    credit: "Self-signed",
    describe: (name) => ({ type: "self-signed", name }),
    open: async (context) => ({
      obtain: (task) => sign(context, task),
      rehearse: async (task) => void (await sign(context, task)),
    }),
  }),
};

async function sign(context: Context, task: Task): Promise<Obtained> {
  const key = await task.key();
  const lifetime = (task.request.lifetimeSeconds ?? 0) * SECOND || SELF_SIGNED_LIFETIME;
  const certificate = signSelf(task.request, lifetime, key);
  warnIfTooLong(context, certificate, task.name);
  return { certificate, chain: [], key, issuerName: "itself" };
}
