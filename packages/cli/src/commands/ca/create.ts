import type { CaImportOptions, CaInitOptions, CaRequestOptions } from "@certctl/core/api";
import type { Command } from "commander";
import { collect, command } from "../../define.ts";
import { when } from "../../terminal/certificate-cells.ts";
import {
  chosenPassphrase,
  type EncryptFlags,
  type PassphraseFlag,
  withPassphrase,
} from "../../terminal/passphrase.ts";
import { checkOut, writeResult } from "../../terminal/write-out.ts";

// The commands that bring a CA into the store.

type RequestFlags = CaRequestOptions & { out?: string };

export function init(group: Command): void {
  command(
    group,
    "init",
    "make a root and an issuing intermediate",
    "certctl ca init",
    'certctl ca init --subject "CN=Example Root,O=Example" --permit corp.example --permit 10.0.0.0/8',
  )
    .option("--name <name>", "for a second CA")
    .option("--subject <dn>", "the root's subject")
    .option("--key-type <type>", "p256 (default), p384, rsa2048, rsa3072, rsa4096 or ed25519")
    .option("--lifetime <duration>", "the root's (default: 10y)")
    .option("--permit <name|cidr>", "vouch only for this domain or network; repeatable", collect)
    .option("--crl-url <url>", "the http:// folder in which you publish its CRLs; goes into what it issues")
    .option("--passphrase-file <file>", "encrypt the root key with the passphrase in this file")
    .option("--encrypt", "encrypt it with a passphrase typed here")
    .perform(async ({ certctl, output, signal }, flags: CaInitOptions & EncryptFlags) => {
      const info = await certctl.ca.init({ ...flags, passphrase: await chosenPassphrase(flags, signal) });
      output.done(`Made the CA ${info.name}: ${info.root.subject}, valid until ${when(info.root.notAfter)}`);
      const which = flags.name ? ` --ca ${info.name}` : "";
      output.note(
        `Next: \`certctl issue NAME${which}\` for a certificate, \`certctl ca export${which}\` for the root that clients must trust.`,
      );
      output.result(info);
    });
}

export function importCa(group: Command): void {
  command(
    group,
    "import",
    "adopt an OpenSSL, easy-rsa or mkcert CA, or complete `ca request`",
    "certctl ca import --cert pki/ca.crt --key pki/private/ca.key --index pki/index.txt",
  )
    .requiredOption("--cert <file>", "its certificate, or a PKCS#12 file with the key too")
    .option("--key <file>", "its key, unless --cert holds it or `ca request` made it")
    .option("--signer <cmd>", "in place of a key: a command that signs a digest with it")
    .option("--crl-url <url>", "the http:// folder in which you publish its CRLs")
    .option("--chain <file>", "for an intermediate: the certificates above it, and their CRLs")
    .option("--index <file>", "its index.txt, so that revoked certificates stay revoked")
    .option("--passphrase-file <file>", "the key's passphrase")
    .option("--name <name>", "what certctl calls it")
    .perform(async ({ certctl, output, signal }, flags: CaImportOptions & PassphraseFlag) => {
      const info = await withPassphrase(flags, signal, (passphrase) =>
        certctl.ca.import({ ...flags, passphrase }),
      );
      output.done(
        `Imported the CA ${info.name}: ${info.root.subject}, valid until ${when(info.root.notAfter)}`,
      );
      const [issuer] = info.intermediates;
      if (issuer) output.note(`It issues from ${issuer.subject}, valid until ${when(issuer.notAfter)}.`);
      output.result(info);
    });
}

export function request(group: Command): void {
  command(
    group,
    "request",
    "make an intermediate's key, and a CSR for another root to sign",
    'certctl ca request --subject "CN=Example Issuing CA,O=Example" --out issuing.csr',
  )
    .requiredOption("--subject <dn>", "the intermediate's subject")
    .option("--out <file>", "for the CSR (default: standard output)")
    .option("--name <name>", "what certctl calls the CA")
    .option("--key-type <type>", "p256 (default), p384, rsa2048, rsa3072, rsa4096 or ed25519")
    .perform(async ({ certctl, output }, { name, subject, keyType, out }: RequestFlags) => {
      checkOut(out);
      await writeResult(output, await certctl.ca.request({ name, subject, keyType }), { out, secret: false });
      output.note("Have it signed as a CA, then run: certctl ca import --cert FILE --chain FILE");
    });
}
