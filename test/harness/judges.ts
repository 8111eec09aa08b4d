import { isIP } from "node:net";
import { join } from "node:path";
import { run, runOk } from "./process.ts";
import { readText, scratch, writeFile } from "./scratch.ts";
import { pemText, serialOf } from "./tls.ts";

/** `cert` (the leaf, then any intermediates) and `ca` each take PEM text or a path. */
export interface Claim {
  cert: string;
  ca: string;
  purpose?: "server" | "client";
  hostname?: string;
}

/** Runs `openssl`, throwing unless it succeeds, and returns its standard output. */
export const openssl = async (...args: (string | number)[]) => (await runOk("openssl", args)).stdout;

function filesOf({ cert, ca }: Claim) {
  const dir = scratch();
  return [
    writeFile(join(dir, "cert.pem"), pemText(cert)),
    writeFile(join(dir, "ca.pem"), pemText(ca)),
  ] as const;
}

/** The verdict of `openssl verify -x509_strict`, trusting `ca` alone. */
export function opensslVerify(claim: Claim, ...more: string[]) {
  const [cert, ca] = filesOf(claim);
  const purpose = claim.purpose ? ["-purpose", `ssl${claim.purpose}`] : [];
  const hostname = claim.hostname ? ["-verify_hostname", claim.hostname] : [];
  const trust = ["-trusted", ca, "-untrusted", cert];
  return run("openssl", [
    "verify",
    "-x509_strict",
    "-check_ss_sig",
    ...trust,
    ...purpose,
    ...hostname,
    ...more,
    cert,
  ]);
}

const KEY_PURPOSES = { server: "1.3.6.1.5.5.7.3.1", client: "1.3.6.1.5.5.7.3.2" };

/** The verdict of GnuTLS's `certtool --verify`. */
export function certtoolVerify(claim: Claim, ...more: string[]) {
  const [cert, ca] = filesOf(claim);
  const purpose = claim.purpose ? ["--verify-purpose", KEY_PURPOSES[claim.purpose]] : [];
  const hostname = claim.hostname ? ["--verify-hostname", claim.hostname] : [];
  return run("certtool", [
    "--verify",
    "--load-ca-certificate",
    ca,
    "--infile",
    cert,
    ...purpose,
    ...hostname,
    ...more,
  ]);
}

/** Throws, with the judge's words, unless both OpenSSL and GnuTLS accept the certificate. */
export async function assertVerifies(claim: Claim): Promise<void> {
  for (const verdict of await Promise.all([opensslVerify(claim), certtoolVerify(claim)])) {
    if (verdict.code !== 0) throw new Error(`The certificate was refused:\n${verdict.output}`);
  }
}

/** A self-signed certificate that owes nothing to certctl: a server's first one, or a stranger's. */
export async function opensslCertificate(
  names = ["localhost"],
  keyType: "p256" | "rsa2048" = "p256",
  days = 30,
) {
  const dir = scratch();
  const [cert, key] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  const newKey = keyType === "p256" ? ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"] : ["rsa:2048"];
  const altNames = names.map((name) => `${isIP(name) ? "IP" : "DNS"}:${name}`).join(",");
  const identity = ["-subj", `/CN=${names[0]}`, "-addext", `subjectAltName=${altNames}`];
  await openssl(
    "req",
    "-x509",
    "-newkey",
    ...newKey,
    "-nodes",
    "-days",
    days,
    ...identity,
    "-keyout",
    key,
    "-out",
    cert,
  );
  /** Both in one file, for HAProxy. */
  const combined = writeFile(join(dir, "combined.pem"), readText(cert) + readText(key), 0o600);
  return { cert, key, combined, serial: serialOf(cert) };
}
