export interface ExportOptions {
  /** `pem`: the certificate and its chain. `der`: the certificate alone. `combined` and `p12` add the key. */
  format: "pem" | "der" | "combined" | "p12";
  /** For `p12`. */
  password?: string;
  /** `p12` with 3DES and a SHA-1 MAC, for older macOS and Windows. */
  legacy?: boolean;
  /** Hands the bytes over. If it throws, the export is not noted, so a warning about the last copy stays. */
  save?: (bytes: Uint8Array) => Promise<void>;
}

export interface CaExportOptions {
  name?: string;
  /** Default `pem`. `p12` is a trust store without a key. */
  format?: "pem" | "der" | "p12";
  /** For `p12`. Default `changeit`, as Java has it. */
  password?: string;
  legacy?: boolean;
}
