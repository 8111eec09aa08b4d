import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";

/** The most that any input file may hold. A CRL of 100,000 entries takes 7 MiB as PEM. */
export const MAX_INPUT_BYTES = 64 * 1024 * 1024;

/** Given a plain "utf8", Node makes such an object at each read, which a pass over thousands of files feels. */
const AS_UTF8 = { encoding: "utf8" } as const;

export function readUtf8(path: string): string {
  return readFileSync(path, AS_UTF8);
}

/** Text as editors and shells save it (UTF-8, UTF-16 or Latin-1, BOM or not, any line ending), with LF. */
export function decodeText(input: Uint8Array | string): string {
  const text = typeof input === "string" ? input : decodeBytes(Buffer.from(input));
  return text.replaceAll("\ufeff", "").replace(/\r+\n?/g, "\n");
}

/** A character for each byte, as a configuration is held while it is edited, whatever its encoding. */
export function toBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}

function decodeBytes(bytes: Buffer): string {
  const [first, second] = bytes;
  const even = () => bytes.subarray(0, bytes.length & ~1);
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return even().toString("utf16le");
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) {
    return even().swap16().toString("utf16le");
  }
  return bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");
}
