import { closeSync, openSync, readSync } from "node:fs";
import { CertctlError } from "../api/errors.ts";
import { fileError } from "./failure.ts";
import { decodeText, MAX_INPUT_BYTES } from "./text.ts";

/** Reads a file that a user named. It may be a pipe, so the limit is enforced while reading. */
export function readInput(path: string | Buffer, limit = MAX_INPUT_BYTES): Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    const fd = openSync(path, "r");
    try {
      while (size <= limit) {
        const chunk = Buffer.allocUnsafe(64 * 1024);
        const length = readSync(fd, chunk);
        if (length === 0) return Buffer.concat(chunks);
        chunks.push(chunk.subarray(0, length));
        size += length;
      }
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    throw fileError("read", String(path), error);
  }
  throw new CertctlError("INVALID_FILE", `${path} is larger than the limit of ${limit / 1024 / 1024} MiB`, {
    hint: "Check that it is the right file.",
  });
}

/** The first line of a password or key file, as `openssl -pass file:` reads it, in any usual encoding. */
export function readSecretFile(path: string): string {
  const [line] = decodeText(readInput(path, 1024 * 1024)).split("\n", 1);
  if (line) return line;
  throw new CertctlError("INVALID_FILE", `The first line of ${path} is empty`, {
    hint: "Put the secret on the first line.",
  });
}
