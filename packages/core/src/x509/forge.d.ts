// Only forge's ASN.1 codec is loaded, which its published types do not name as a module.
declare module "node-forge/lib/asn1.js" {
  import type forge from "node-forge";

  const asn1: Omit<typeof forge.asn1, "fromDer"> & {
    fromDer(bytes: string, options: { decodeBitStrings: boolean; maxDepth: number }): forge.asn1.Asn1;
  };
  export default asn1;
}

declare module "node-forge/lib/pbe.js" {}
declare module "node-forge/lib/sha1.js" {}
declare module "node-forge/lib/sha256.js" {}
declare module "node-forge/lib/sha512.js" {}

// The object on which those modules install themselves.
declare module "node-forge/lib/forge.js" {
  import type forge from "node-forge";

  type Bytes = forge.util.ByteStringBuffer;
  const parts: Pick<typeof forge, "md" | "rc2" | "util"> & {
    pbe: {
      generatePkcs12Key(
        password: string | null,
        salt: Bytes,
        id: number,
        rounds: number,
        length: number,
        md: forge.md.MessageDigest,
      ): Bytes;
    };
  };
  export default parts;
}
