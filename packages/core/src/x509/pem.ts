import type { CertctlError } from "../api/errors.ts";
import { invalidFile } from "./invalid-file.ts";

const MAX_HEADER_LENGTH = 4096;

export interface PemBlock {
  label: string;
  der: Buffer;
  /** RFC 1421 header lines, which only OpenSSL's traditional encrypted keys have. */
  headers: string[];
}

/** LF only, 64 columns, and a final newline, whatever the source looked like. */
export function toPem(label: string, der: Uint8Array, headers: string[] = []): string {
  const body = Buffer.from(der)
    .toString("base64")
    .replace(/.{1,64}/g, "$&\n");
  const head = headers.length > 0 ? `${headers.join("\n")}\n\n` : "";
  return `-----BEGIN ${label}-----\n${head}${body}-----END ${label}-----\n`;
}

/** The blocks in a text, ignoring what stands around them (RFC 7468 §2). One pass, so linear in its size. */
export function pemBlocks(text: string): PemBlock[] {
  const blocks: PemBlock[] = [];
  let open: { label: string; start: number } | undefined;
  for (const marker of text.matchAll(/-----(BEGIN|END) ([A-Za-z0-9 #.]{1,40})-----/g)) {
    const [whole, edge, label = ""] = marker;
    if (open && (edge === "BEGIN" || label !== open.label)) break;
    if (open) blocks.push(toBlock(label, text.slice(open.start, marker.index)));
    open = edge === "BEGIN" ? { label, start: marker.index + whole.length } : undefined;
  }
  if (open) throw damaged(open.label, "has no END line");
  return blocks;
}

function toBlock(label: string, body: string): PemBlock {
  // Headers come first, so they end with the last line that has a colon.
  const colon = body.lastIndexOf(":");
  const start = colon < 0 ? 0 : body.indexOf("\n", colon) + 1;
  const headers =
    start > MAX_HEADER_LENGTH
      ? undefined
      : body
          .slice(0, start)
          .match(/\S.*/g)
          ?.map((line) => line.trim());
  const base64 = body.slice(headers?.every((line) => line.includes(":")) ? start : 0).replace(/\s+/g, "");
  if (!base64 || /[^A-Za-z0-9+/=]/.test(base64)) throw damaged(label, "is not valid base64");
  return { label, der: Buffer.from(base64, "base64"), headers: headers ?? [] };
}

function damaged(label: string, fault: string): CertctlError {
  return invalidFile(
    `The ${label} block ${fault}`,
    "Copy it again, whole, from its BEGIN line to its END line.",
  );
}
