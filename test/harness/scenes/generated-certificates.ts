// The certificates that generated servers start with. OpenSSL makes each once, when it is first wanted.
import { join } from "node:path";
import { certificatesIn, ecKey, rsaKey, runOk, scratch, writeFile } from "../index.ts";
import type { Existing } from "./generated-recipes.ts";

export interface Pair {
  cert: string;
  key: string;
}

const KEYS = { p256: ecKey(), rsa2048: rsaKey() };

// Of OpenSSL 3.0's commands, only `ca` takes dates in the past.
const CA_CONFIG = `[ca]
default_ca = own
[own]
database = index.txt
new_certs_dir = .
rand_serial = yes
default_md = sha256
copy_extensions = copy
policy = any
[any]
commonName = supplied
`;

let authority: Promise<Pair> | undefined;

/** Stands for the public CA that has signed what a server starts with. */
export function publicCa(): Promise<Pair> {
  authority ??= (async () => {
    const key = ecKey().export({ type: "pkcs8", format: "pem" }).toString();
    const keyFile = writeFile(join(scratch(), "key.pem"), key, 0o600);
    const made = await runOk("openssl", ["req", "-x509", "-key", keyFile, "-subj", "/CN=Public CA"]);
    return { cert: made.stdout, key };
  })();
  return authority;
}

/** The root of a CA bundle, without the intermediates, which a server has to send. */
export function rootIn(bundle: string): string {
  return certificatesIn(bundle)
    .filter(({ subject, issuer }) => subject === issuer)
    .join("");
}

async function make({ label, names, keyType, expired, signed }: Existing): Promise<Pair> {
  const cwd = scratch();
  const key = KEYS[keyType].export({ type: "pkcs8", format: "pem" }).toString();
  writeFile(join(cwd, "key.pem"), key, 0o600);
  writeFile(join(cwd, "ca.cnf"), CA_CONFIG);
  writeFile(join(cwd, "index.txt"), "");
  const openssl = (line: string) => runOk("openssl", line.split(" "), { cwd });
  const altNames = names.map((name) => `DNS:${name}`).join(",");
  await openssl(`req -new -key key.pem -subj /CN=${label} -addext subjectAltName=${altNames} -out csr.pem`);
  const dates = `-startdate 20200101000000Z ${expired ? "-enddate 20210101000000Z" : "-days 365"}`;
  if (signed) {
    const ca = await publicCa();
    writeFile(join(cwd, "ca.pem"), ca.cert + ca.key, 0o600);
  }
  const signer = signed ? "-cert ca.pem -keyfile ca.pem" : "-selfsign -keyfile key.pem";
  const { stdout } = await openssl(`ca -batch -notext -config ca.cnf ${signer} -in csr.pem ${dates}`);
  return { cert: stdout, key };
}

const made = new Map<string, Promise<Pair>>();

export function pairFor(existing: Existing): Promise<Pair> {
  const id = JSON.stringify(existing);
  const pair = made.get(id) ?? make(existing);
  made.set(id, pair);
  return pair;
}
