// Only forge's ASN.1 codec is loaded, which its published types do not name as a module.
declare module "node-forge/lib/asn1.js" {
  import type forge from "node-forge";

  const asn1: Omit<typeof forge.asn1, "fromDer"> & {
    fromDer(bytes: string, options: { decodeBitStrings: boolean; maxDepth: number }): forge.asn1.Asn1;
  };
  export default asn1;
}
