import { expect } from "vitest";
import { command, readText, serialOf, writeFile } from "../index.ts";
import { prepare } from "../library.ts";
import { crlVerdict, ended, file, opensslCa } from "./ca-tools.ts";

/** Breaks the signer of a CA in use, then fixes it: nothing may be lost, and `check` must say `fault`. */
export async function surviveSigner(broken: string, fault: RegExp): Promise<void> {
  const [certctl, ca] = [command(), await opensslCa()];
  const working = `openssl pkeyutl -sign -inkey ${ca.key}`;
  const script = file(working);
  await prepare(certctl, async (library) => {
    await library.ca.import({ cert: ca.cert, signer: `sh ${script}` });
    await library.issue({ names: ["ann"], client: true });
  });
  const { cert } = certctl.live("ann");
  const serial = serialOf(cert);
  const verdict = async () =>
    crlVerdict(cert, ca.cert, await prepare(certctl, (library) => library.ca.crl()));

  writeFile(script, broken);
  expect(await certctl.run("check")).toMatchObject(ended(2, fault));
  await prepare(certctl, async (library) => {
    await expect(library.issue({ names: ["ann"], client: true, force: true })).rejects.toThrow(fault);
    await expect(library.revoke({ name: "ann" })).rejects.toThrow(fault);
    expect(await library.ca.issued()).toMatchObject([{ serial, status: "valid" }]);
  });
  expect([serialOf(readText(cert)), await verdict()]).toEqual([serial, "OK"]);

  writeFile(script, working);
  await prepare(certctl, (library) => library.revoke({ name: "ann" }));
  expect(await verdict()).toBe("certificate revoked");
}
