import type { AcmeClient } from "../../acme/client.ts";
import { directoryId } from "../../acme/directories.ts";
import { directorySchema } from "../../acme/resources.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Published } from "../../ca/remote-files.ts";
import type { Context } from "../../context.ts";
import { newClient } from "./connections.ts";

// Fetches what `certctl ca serve` publishes for servers that check clients.

const MAX_BUNDLE_BYTES = 1024 * 1024;
/** Room for some 100,000 revocations. */
const MAX_CRL_BYTES = 8 * 1024 * 1024;
/** Few, because a pass waits for this before it renews anything. */
const ATTEMPTS = 2;

export interface Access {
  /** For the directory's TLS certificate, in place of the stored ones. */
  roots?: string[];
  signal?: AbortSignal;
}

export function publishesCaFiles(context: Context, url: string, access: Access): Promise<boolean> {
  return visit(context, url, access, async (client) => (await addressesAt(client)) !== undefined);
}

/** Nothing in the result has been checked yet. */
export function fetchPublished(context: Context, url: string, access: Access): Promise<Published> {
  return visit(context, url, access, async (client, roots) => {
    const addresses = await addressesAt(client);
    if (!addresses)
      throw new CertctlError(
        "CA_NOT_FOUND",
        `The CA at ${url} does not publish its certificates and CRLs there`,
        {
          hint: "Give --ca the directory URL that `certctl ca serve` prints.",
        },
      );
    // The bundle first: after a rotation in between, a CRL too many does no harm.
    const bundle = await client.getText(addresses.caBundle, MAX_BUNDLE_BYTES, ATTEMPTS);
    return { bundle, crls: await client.getText(addresses.crls, MAX_CRL_BYTES, ATTEMPTS), roots };
  });
}

/** Only addresses at the directory's own origin count, so that it cannot send this host anywhere else. */
async function addressesAt(client: AcmeClient) {
  const addresses = (await client.get(client.url, directorySchema, ATTEMPTS)).value.meta?.certctl;
  const isOwn = (address: string) =>
    URL.canParse(address) && new URL(address).origin === new URL(client.url).origin;
  return addresses && isOwn(addresses.caBundle) && isOwn(addresses.crls) ? addresses : undefined;
}

async function visit<T>(
  context: Context,
  url: string,
  { roots: given, signal }: Access,
  work: (client: AcmeClient, roots: string[] | undefined) => Promise<T>,
): Promise<T> {
  const roots = given ?? (await context.records.directories.get(directoryId(url)))?.data.roots;
  const client = newClient(context, url, roots, signal);
  return work(client, roots).finally(() => client.close());
}
