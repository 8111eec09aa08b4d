import type { RequestOptions } from "@certctl/core/api";
import type { Command } from "commander";
import { command } from "../define.ts";
import { checkOut, writeResult } from "../terminal/write-out.ts";

type Flags = RequestOptions & { out?: string };

export function request(program: Command): void {
  command(
    program,
    "request <names...>",
    "keep a new key, and write the CSR with which to buy a certificate",
    "certctl request shop.example.com --out shop.csr",
  )
    .option("--out <file>", "for the CSR (default: standard output)")
    .option("--subject <dn>", "as the vendor wants it, such as O=Example,C=DE")
    .option("--key-type <type>", "p256 (default), p384, rsa2048, rsa3072 or rsa4096")
    .option("--name <name>", "what certctl will call it (default: the first name)")
    .perform(async ({ certctl, output }, names: string[], { out, ...flags }: Flags) => {
      checkOut(out);
      await writeResult(output, await certctl.request({ ...flags, names }), { out, secret: false });
      output.note("Give it to the vendor, then run: certctl import certificate --cert FILE");
    });
}
