import type { AcmeSetup } from "../acme/issuer.ts";
import { privateCaIssuer, selfSignedIssuer } from "../ca/issuers.ts";
import type { Context } from "../context.ts";
import type { Issuer } from "../issuer.ts";
import type { Request } from "../records/certificate.ts";

/** The issuers of one run. The ACME client is loaded only if a certificate needs it. */
export class Issuers {
  readonly #context: Context;
  readonly #signal: AbortSignal | undefined;
  readonly #acme = new Map<string, Issuer>();

  constructor(context: Context, signal?: AbortSignal) {
    this.#context = context;
    this.#signal = signal;
  }

  async of({ issuer }: Request, setup?: AcmeSetup): Promise<Issuer> {
    if (issuer.type === "ca") return privateCaIssuer(this.#context, issuer.ca);
    if (issuer.type === "self-signed") return selfSignedIssuer(this.#context);
    const { AcmeIssuer } = await import("../acme/issuer.ts");
    const acme =
      this.#acme.get(issuer.directory) ??
      new AcmeIssuer(this.#context, issuer.directory, setup, this.#signal);
    this.#acme.set(issuer.directory, acme);
    return acme;
  }

  close(): void {
    for (const issuer of this.#acme.values()) issuer.close?.();
  }
}
