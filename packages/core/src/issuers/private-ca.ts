import { type Authority, loadAuthority } from "../ca/authority.ts";
import { endOf } from "../ca/hierarchy.ts";
import { recordIssued } from "../ca/ledger.ts";
import { LEAF_LIFETIME, signWith } from "../ca/sign-leaf.ts";
import type { Context } from "../context.ts";
import type { Issuer, IssuerKind, Obtained, Task } from "../seams/issuer.ts";
import { describeTime, parseDuration, SECOND } from "../system/time.ts";
import { labelOf } from "../x509/certificate.ts";
import { spkiOf } from "../x509/keys.ts";

export const privateCa: IssuerKind<{ type: "ca"; ca: string }> = {
  parse: async (context, { ca, lifetime }) => ({
    lifetimeSeconds: (lifetime === undefined ? LEAF_LIFETIME : parseDuration(lifetime)) / SECOND,
    issuer: { type: "ca", ca: (await loadAuthority(context, ca)).name },
  }),
  source: ({ ca }) => ({
    noun: "the private CA",
    aspects: { issuer: `CA ${ca}` },
    authority: ca,
    describe: (name) => ({ type: "ca", name, ca }),
    open: async (context) => privateCaIssuer(context, ca),
  }),
};

function privateCaIssuer(context: Context, name: string): Issuer {
  async function sign(ca: Authority, task: Task): Promise<Obtained> {
    const key = await task.key();
    const lifetime = (task.request.lifetimeSeconds ?? 0) * SECOND || LEAF_LIFETIME;
    const certificate = await signWith(
      context,
      ca,
      { ...task.request, spki: spkiOf(key), lifetime },
      task.name,
    );
    const issuerName = labelOf(ca.issuing[0].subject);
    return { certificate, chain: ca.issuing.slice(0, -1), root: ca.root, key, issuerName };
  }
  return {
    async obtain(task) {
      const ca = await loadAuthority(context, name);
      const obtained = await sign(ca, task);
      await recordIssued(context, ca, obtained.certificate, task.name);
      return obtained;
    },
    async rehearse(task) {
      await sign(await loadAuthority(context, name), task);
    },
    async futility({ notAfter }) {
      const end = endOf((await loadAuthority(context, name)).issuing);
      if (end > Date.parse(notAfter) || end <= Date.now()) return undefined;
      return `a new certificate would end no later, as the CA ${name} ends on ${describeTime(end)}`;
    },
  };
}
