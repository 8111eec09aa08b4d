import { join } from "node:path";
import type { Certctl, OpenOptions } from "@certctl/core/api/certctl";
import type {
  CreateCaOptions,
  CreateCertificateOptions,
  CreatedCa,
  CreatedCertificate,
} from "@certctl/core/api/in-memory";
import { call, createCertctl } from "@certctl/core/facade";
import { openContext } from "@certctl/core/open";
import { toCertctlError } from "@certctl/core/system/failure";

export type * from "@certctl/core/api/accounts";
export type * from "@certctl/core/api/authorities";
export type * from "@certctl/core/api/certctl";
export type * from "@certctl/core/api/certificates";
export { type AcmeProblem, CertctlError, type ErrorCode, type ErrorInfo } from "@certctl/core/api/errors";
export type * from "@certctl/core/api/events";
export type * from "@certctl/core/api/exports";
export type * from "@certctl/core/api/fleet";
export type * from "@certctl/core/api/in-memory";
export type * from "@certctl/core/api/inspection";
export type * from "@certctl/core/api/key-type";
export type * from "@certctl/core/api/operations";
export type * from "@certctl/core/api/server-config";
export type * from "@certctl/core/api/solver";
export type * from "@certctl/core/api/targets";

/**
 * Opens a home. Nothing is written until something is stored.
 *
 * @example
 * const certctl = await openCertctl({ home: "/var/lib/certctl" });
 * await certctl.ca.init();
 * await certctl.issue({ names: ["api.internal"] });
 * await certctl.close();
 */
export async function openCertctl(options: OpenOptions = {}): Promise<Certctl> {
  try {
    const context = await openContext(options, {
      nginx: async () => (await import("@certctl/nginx-adapter/adapter")).nginxAdapter,
      haproxy: async () => (await import("@certctl/haproxy-adapter/adapter")).haproxyAdapter,
      postgres: async (url, keyFile) =>
        new (await import("@certctl/postgres-store/store")).PostgresStore(url, keyFile),
      command: [process.execPath, join(import.meta.dirname, "..", "certctl.cjs")],
    });
    return createCertctl(context);
  } catch (error) {
    throw toCertctlError(error);
  }
}

/**
 * A root and an intermediate, in memory. Nothing is stored, so nothing can be renewed or revoked.
 *
 * @example
 * const { root, intermediate } = await createCa();
 */
export function createCa(options: CreateCaOptions = {}): Promise<CreatedCa> {
  return call(import("@certctl/core/ca/in-memory"), (m) => m.createCa(options));
}

/**
 * A certificate and its key, in memory.
 *
 * @example
 * const { fullchain, key } = await createCertificate({ names: ["localhost"], issuer: intermediate });
 */
export function createCertificate(options: CreateCertificateOptions): Promise<CreatedCertificate> {
  return call(import("@certctl/core/ca/in-memory"), (m) => m.createCertificate(options));
}
