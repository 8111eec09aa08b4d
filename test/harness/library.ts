import { createRequire } from "node:module";
import type { Certctl } from "../../packages/cli/src/index.ts";
import { LIBRARY } from "./certctl.ts";

/** The built library, loaded by Node itself: through vitest, each of its lazy imports costs milliseconds. */
export const { openCertctl, createCa, createCertificate }: typeof import("../../packages/cli/src/index.ts") =
  createRequire(import.meta.url)(LIBRARY);

/**
 * Works on a command's home in this process, at a small part of the cost of a run. It is for what a test
 * starts from: what the test is about goes through the command. The command's `env` and `now` do not apply.
 */
export async function prepare<T>({ home }: { home: string }, work: (library: Certctl) => Promise<T>) {
  const library = await openCertctl({ home });
  return work(library).finally(() => library.close());
}

/** Prepares a private CA, and a certificate from it for each name. */
export function prepareCa(certctl: { home: string }, ...names: string[]): Promise<void> {
  return prepare(certctl, async (library) => {
    await library.ca.init();
    for (const name of names) await library.issue({ names: [name] });
  });
}
