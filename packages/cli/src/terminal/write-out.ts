import { isUtf8 } from "node:buffer";
import { accessSync, constants, lstatSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { liveHost, squatterOn } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import {
  fileError,
  invalidOption,
  modeAfter,
  PRIVATE,
  PUBLIC,
  readInput,
  replaceFile,
} from "@certctl/core/system";
import { type Contents, readContents } from "@certctl/core/x509";
import type { Output } from "./output.ts";

/** These are written to and never replaced. No other link is followed, not even in /dev/shm. */
const STREAM = /^\/dev\/(stdout|stderr|null|fd\/\d+)$/;

/** The OIDs of PKCS#12's two bags for a key. They can be read without the password. */
const KEY_BAGS = [
  Buffer.from("060b2a864886f70d010c0a0101", "hex"),
  Buffer.from("060b2a864886f70d010c0a0102", "hex"),
];

/** Hands bytes to the user: in the file that `--out` names, else on standard output. `extra` joins the JSON. */
export async function writeResult(
  output: Output,
  content: Uint8Array | string,
  { out, secret, extra }: { out?: string; secret: boolean; extra?: object },
): Promise<void> {
  const bytes = Buffer.from(content);
  if (out === undefined || out === "-") {
    const isText = isUtf8(bytes);
    if (output.flags.json ? secret || !isText : !isText && process.stdout.isTTY) {
      throw invalidOption(
        `This ${secret ? "holds a key" : "is binary"}, so it is not printed here`,
        "Name a file with --out.",
      );
    }
    return output.result({ ...extra, pem: bytes.toString() }, () => output.write(bytes));
  }
  const path = resolve(out);
  await writeOut(path, bytes, secret);
  output.done(`Wrote ${path}`);
  output.result({ ...extra, path });
}

/** For work that should not be done if its result cannot be saved. */
export function checkOut(out: string | undefined): void {
  if (out === undefined || out === "-" || STREAM.test(out)) return;
  if (statSync(out, { throwIfNoEntry: false })?.isFile()) checkNoKeyIsLost(out, false);
  try {
    accessSync(dirname(resolve(out)), constants.W_OK);
  } catch (error) {
    throw fileError("write", out, error);
  }
}

async function writeOut(path: string, bytes: Uint8Array, secret: boolean): Promise<void> {
  try {
    if (STREAM.test(path)) return writeFileSync(path, bytes);
    if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false) {
      throw new CertctlError("PATH_CONFLICT", `${path} is not a regular file`, {
        hint: "Give --out the path of a file.",
      });
    }
  } catch (error) {
    throw fileError("write", path, error);
  }
  checkNoKeyIsLost(path, secret);
  await replaceFile(path, bytes, accessFor(path, secret));
}

/** A service may read the file that is replaced, so its owner and mode stay. Not so if anyone could have put it there. */
function accessFor(path: string, secret: boolean) {
  const old = statSync(path, { throwIfNoEntry: false });
  if (!old || squatterOn(liveHost, path)) return secret ? PRIVATE : PUBLIC;
  const mayGive =
    process.geteuid?.() === 0 || (old.uid === process.geteuid?.() && process.getgroups?.().includes(old.gid));
  return mayGive ? { mode: modeAfter(old, secret), uid: old.uid, gid: old.gid } : secret ? PRIVATE : PUBLIC;
}

/** A file with a key may be its only copy. Only an export like the one that made it may replace it. */
function checkNoKeyIsLost(path: string, secret: boolean): void {
  let found: Contents;
  try {
    found = readContents(readInput(path), path);
  } catch {
    return;
  }
  const isKeystore = KEY_BAGS.some((oid) => found.pkcs12?.includes(oid));
  const isReplaceable = secret && (isKeystore || found.certificates.length > 0);
  if (isReplaceable || (found.keys.length === 0 && !isKeystore)) return;
  throw new CertctlError("ALREADY_EXISTS", `${path} holds a private key, which this would overwrite`, {
    hint: "Give --out another path.",
  });
}

/** The format that a file's name promises, for when none is given. */
export function formatOf(out = ""): "pem" | "der" | "p12" {
  return /\.(p12|pfx)$/i.test(out) ? "p12" : /\.der$/i.test(out) ? "der" : "pem";
}
