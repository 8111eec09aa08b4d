import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { dir, write } from "../lib/sandbox.mjs";
import { COMMAND, ms, race, run, times } from "./measure.mjs";

export const certbotFolders = (name) =>
  ["config", "work", "logs"].flatMap((kind) => [`--${kind}-dir`, join(dir, name, kind)]);

/** Each run has a new folder, so a new account, and a new name. */
export async function firstCertificate({ directory, roots, httpPort }) {
  const { certctl, certbot, lego } = await race(5, {
    certctl: (round) =>
      run([
        ...COMMAND,
        ...["issue", `a${round}.test`, "--acme", "--agree-tos", "--home", `first-${round}`],
        ...[
          "--directory",
          directory,
          "--directory-ca",
          roots,
          "--http-address",
          "127.0.0.1",
          "--http-port",
          httpPort,
        ],
      ]),
    certbot: (round) =>
      run(
        [
          ...[
            "certbot",
            "certonly",
            "-n",
            "-d",
            `b${round}.test`,
            "--agree-tos",
            "--register-unsafely-without-email",
          ],
          ...[
            "--server",
            directory,
            "--standalone",
            "--http-01-address",
            "127.0.0.1",
            "--http-01-port",
            httpPort,
          ],
          ...certbotFolders(`certbot-${round}`),
        ],
        { REQUESTS_CA_BUNDLE: roots },
      ),
    lego: (round) =>
      run(
        [
          ...[
            "lego",
            "-d",
            `c${round}.test`,
            "--accept-tos",
            "--email",
            "ops@example.test",
            "--path",
            `lego-${round}`,
          ],
          ...["--server", directory, "--http", "--http.port", `127.0.0.1:${httpPort}`, "run"],
        ],
        { LEGO_CA_CERTIFICATES: roots },
      ),
  });
  const ratio = certctl / Math.min(certbot, lego);
  return [
    [
      "first certificate from Pebble",
      ms(certctl),
      `certbot ${ms(certbot)}, lego ${ms(lego)}`,
      `${times(ratio)} the faster`,
      "≤ 0.25 ×",
      ratio <= 0.25,
    ],
  ];
}

async function cfsslCa() {
  write("csr.json", JSON.stringify({ CN: "bench", key: { algo: "ecdsa", size: 256 } }));
  const { cert, key } = JSON.parse((await run(["cfssl", "gencert", "-initca", "csr.json"])).stdout);
  write("cfssl.pem", cert);
  write("cfssl.key", key);
  return "cfssl gencert -ca cfssl.pem -ca-key cfssl.key -hostname";
}

/** Node's own start-up depends on NODE_EXTRA_CA_CERTS, which it reads first, so both cases are measured. */
export async function onePrivateCertificate() {
  const gencert = (await cfsslCa()).split(" ");
  const extra = { NODE_EXTRA_CA_CERTS: "/etc/ssl/certs/ca-certificates.crt" };
  const found = await race(31, {
    certctl: (round) => run([...COMMAND, "issue", `p${round}.internal`]),
    node: () => run([process.execPath, "-e", "0"]),
    certctlExtra: (round) => run([...COMMAND, "issue", `q${round}.internal`], extra),
    nodeExtra: () => run([process.execPath, "-e", "0"], extra),
    mkcert: (round) =>
      run(["mkcert", "-ecdsa", `p${round}.internal`], {
        CAROOT: join(dir, "mkcert"),
        HOME: dir,
        TRUST_STORES: "none",
      }),
    cfssl: (round) => run([...gencert, `p${round}.internal`, "csr.json"]),
  });
  const row = (work, ours, node, peers = "") => [
    work,
    ms(ours),
    `node -e 0 ${ms(node)}${peers}`,
    `${times(ours / node)} Node`,
    "≤ 3.5 ×",
    ours <= 3.5 * node,
  ];
  return [
    row("one private certificate, NODE_EXTRA_CA_CERTS set", found.certctlExtra, found.nodeExtra),
    row(
      "the same, unset",
      found.certctl,
      found.node,
      `, mkcert ${ms(found.mkcert)}, cfssl ${ms(found.cfssl)}`,
    ),
  ];
}

/** Whole processes. cfssl's output is written to files, but not synced. */
export async function manyPrivateCertificates() {
  const script = fileURLToPath(new URL("issue-many.mjs", import.meta.url));
  const ours = (width) => async (round) => {
    const home = join(dir, `many-${width}-${round}`);
    const result = await run([process.execPath, script, home, 1000, width]);
    if (readdirSync(join(home, "live")).length !== 1000) throw new Error("Not all were issued");
    return result;
  };
  const { serial, parallel } = await race(3, { serial: ours(1), parallel: ours(16) });
  const loop = `set -e; for i in $(seq 1000); do ${await cfsslCa()} h$i.internal csr.json > cfssl-$i.json 2> /dev/null; done`;
  const { ms: cfssl } = await run(["sh", "-c", loop]);
  const rate = (time) => `${(1e6 / time).toFixed(0)} a second`;
  const row = (work, time) => [work, rate(time), `cfssl ${rate(cfssl)}`, `${times(cfssl / time)} its rate`];
  return [
    [...row("1,000 through the library, 16 calls at a time", parallel), "≥ 5 ×", cfssl >= 5 * parallel],
    [...row("the same, one call at a time", serial), "none", undefined],
  ];
}
