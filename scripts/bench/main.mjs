// Measures certctl beside its peers and prints a Markdown table. docs/benchmark.md gives the method.
// Usage: main.mjs [peers|sites|overlap|serve|revoke]. Without a part, it runs them all.
import { cpus } from "node:os";
import { join } from "node:path";
import { ensurePackages } from "../lib/debian.mjs";
import { cleanUp, dir, freePort, servePebble } from "../lib/sandbox.mjs";
import { firstCertificate, manyPrivateCertificates, onePrivateCertificate } from "./issuing.mjs";
import { COMMAND, run } from "./measure.mjs";
import { manyRenewals } from "./overlap.mjs";
import { nothingDue } from "./passes.mjs";
import { manyRevocations } from "./revocations.mjs";
import { manyOrders } from "./serve.mjs";
import { manySites } from "./sites.mjs";

let ownCa;

/** Pebble, with a certificate from a private CA that the parts share. */
async function startPebble(sleepSeconds) {
  ownCa ??= run([...COMMAND, "ca", "init"]);
  await ownCa;
  const { paths } = JSON.parse((await run([...COMMAND, "issue", "127.0.0.1", "localhost", "--json"])).stdout);
  const httpPort = await freePort();
  const { directory } = await servePebble({
    certificate: paths.fullchain,
    privateKey: paths.key,
    httpPort,
    sleepSeconds,
  });
  return { directory, httpPort, roots: join(dir, "home/live/127.0.0.1/ca.pem") };
}

async function peers() {
  ensurePackages(["pebble", "certbot", "lego", "mkcert", "golang-cfssl", "time"]);
  const pebble = await startPebble();
  const rows = [];
  for (const measure of [firstCertificate, onePrivateCertificate, manyPrivateCertificates, nothingDue])
    rows.push(...(await measure(pebble)));
  return rows;
}

function sites() {
  ensurePackages(["nginx", "time"]);
  return manySites();
}

async function overlap() {
  ensurePackages(["pebble"]);
  return manyRenewals(await startPebble(3));
}

function serve() {
  ensurePackages(["caddy", "openssl"]);
  return manyOrders();
}

function revoke() {
  ensurePackages(["nginx", "openssl", "time"]);
  return manyRevocations();
}

/** A row without a target has neither. */
const MET = { true: "yes", false: "**no**" };
const PARTS = { peers, sites, overlap, serve, revoke };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);

try {
  const unknown = chosen.find((part) => !Object.hasOwn(PARTS, part));
  if (unknown)
    throw new Error(
      `There is no part "${unknown}". Name one of ${Object.keys(PARTS).join(", ")}, or none for all.`,
    );
  for (const part of chosen) {
    const rows = await PARTS[part]();
    console.log(`\nNode ${process.version}, ${cpus().length} × ${cpus()[0].model}\n`);
    console.log("| work | certctl | beside | ratio | target | met |\n|---|---|---|---|---|---|");
    for (const row of rows) console.log(`| ${row.slice(0, -1).join(" | ")} | ${MET[row.at(-1)] ?? ""} |`);
  }
} finally {
  await cleanUp();
}
