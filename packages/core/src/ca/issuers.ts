import type { Context } from "../context.ts";
import type { Issuer, Obtained, Order } from "../issuer.ts";
import { DAY, describeTime, SECOND, YEAR } from "../system/time.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import type { Identity } from "../x509/identity.ts";
import { spkiOf } from "../x509/keys.ts";
import { BACKDATE } from "../x509/sign-certificate.ts";
import { type Authority, loadAuthority } from "./authority.ts";
import { endOf, INTERMEDIATE_LIFETIME, signLeaf, signSelf } from "./hierarchy.ts";
import { recordIssued } from "./ledger.ts";

export const LEAF_LIFETIME = 90 * DAY;
export const SELF_SIGNED_LIFETIME = 365 * DAY;
const APPLE_LIMIT = 825 * DAY;

export function privateCaIssuer(context: Context, name: string): Issuer {
  async function sign(ca: Authority, order: Order): Promise<Obtained> {
    const key = await order.key();
    const lifetime = lifetimeOf(order, LEAF_LIFETIME);
    const certificate = signWith(context, ca, { ...order.request, spki: spkiOf(key), lifetime }, order.name);
    const issuerName = labelOf(ca.issuing[0].subject);
    return { certificate, chain: ca.issuing.slice(0, -1), root: ca.root, key, issuerName };
  }
  return {
    async obtain(order) {
      const ca = await loadAuthority(context, name);
      const obtained = await sign(ca, order);
      await recordIssued(context, ca, obtained.certificate, order.name);
      return obtained;
    },
    async rehearse(order) {
      await sign(await loadAuthority(context, name), order);
    },
    async futility({ notAfter }) {
      const end = endOf((await loadAuthority(context, name)).issuing);
      if (end > Date.parse(notAfter) || end <= Date.now()) return undefined;
      return `a new certificate would end no later, as the CA ${name} ends on ${describeTime(end)}`;
    },
  };
}

export function selfSignedIssuer(context: Context): Issuer {
  async function obtain(order: Order): Promise<Obtained> {
    const key = await order.key();
    const certificate = signSelf(order.request, lifetimeOf(order, SELF_SIGNED_LIFETIME), key);
    warnIfTooLong(context, certificate, order.name);
    return { certificate, chain: [], key, issuerName: "itself" };
  }
  return { obtain, rehearse: async (order) => void (await obtain(order)) };
}

/** Signs with the CA's issuing certificate, and warns of a lifetime that will not be what was meant. */
export function signWith(
  context: Context,
  ca: Authority,
  leaf: Identity & { spki: Buffer; lifetime: number },
  name?: string,
): Certificate {
  const wanted = Date.now() + leaf.lifetime;
  const certificate = signLeaf(leaf, ca.issuing, ca.keyOf(ca.issuing[0]));
  if (certificate.notAfter < wanted) {
    context.emit({
      type: "warning",
      name,
      message: `Its lifetime is cut short to ${describeTime(certificate.notAfter)}, when its issuer ends`,
      hint:
        certificate.notAfter < ca.root.notAfter
          ? `An intermediate lasts ${INTERMEDIATE_LIFETIME / YEAR} years. \`certctl ca rotate --name ${ca.name}\` starts a new one.`
          : "The root ends then. Make its successor with: certctl ca init --name NEW",
    });
  }
  warnIfTooLong(context, certificate, name);
  return certificate;
}

function lifetimeOf({ request }: Order, fallback: number): number {
  return request.lifetimeSeconds ? request.lifetimeSeconds * SECOND : fallback;
}

function warnIfTooLong(context: Context, { usages, notBefore, notAfter }: Certificate, name?: string): void {
  if (!usages.includes("server") || notAfter - notBefore <= APPLE_LIMIT) return;
  context.emit({
    type: "warning",
    name,
    message: "Apple's systems refuse a server certificate that is valid for over 825 days",
    hint: `If they must connect, use --lifetime ${Math.floor((APPLE_LIMIT - BACKDATE) / DAY)}d or less.`,
  });
}
