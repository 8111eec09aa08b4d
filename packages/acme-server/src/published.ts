import { type Authority, crlBundle, crlFiles, loadAuthority } from "@certctl/core/ca";
import { profilesOf } from "./policy.ts";
import { notFound } from "./problem.ts";
import type { Reply, Request } from "./service.ts";

// What anyone may fetch.

export async function directory({ service: { settings }, origin }: Request): Promise<Reply> {
  return {
    body: {
      newNonce: `${origin}/acme/new-nonce`,
      newAccount: `${origin}/acme/new-account`,
      newOrder: `${origin}/acme/new-order`,
      revokeCert: `${origin}/acme/revoke-cert`,
      keyChange: `${origin}/acme/key-change`,
      renewalInfo: `${origin}/acme/renewal-info`,
      meta: {
        website: `${origin}/`,
        externalAccountRequired: settings.requireEab,
        profiles: Object.fromEntries(
          [...profilesOf(settings)].map(([name, { description }]) => [name, description]),
        ),
        // Ours alone: where another certctl finds what --ca-file and --crl-file are to hold.
        certctl: { caBundle: `${origin}/ca.pem`, crls: `${origin}/crl.pem` },
      },
    },
  };
}

const pem =
  (read: (ca: Authority) => string) =>
  async ({ service }: Request): Promise<Reply> => ({
    headers: { "content-type": "application/x-pem-file" },
    body: read(await loadAuthority(service.context, service.ca)),
  });

export const rootPem = pem(({ root }) => root.pem);
export const bundlePem = pem(({ certificates }) => certificates.map((each) => each.pem).join(""));
export const crlPem = pem(crlBundle);

export async function crlDer({ service, parts: [file = ""] }: Request): Promise<Reply> {
  const body = crlFiles(await loadAuthority(service.context, service.ca)).get(file);
  if (!body) throw notFound();
  return { headers: { "content-type": "application/pkix-crl" }, body };
}
