import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { dir, freePort, serve } from "../lib/sandbox.mjs";
import { COMMAND, median, ms, run, runMeasured, times } from "./measure.mjs";
import { namesOf, nginxConfig, tlsSites, writeEntries } from "./sites.mjs";

const REVOKED = 50_000;
const ROUNDS = 3;

/** An `openssl ca` root with a long history. It may have no intermediate, so every `revoke` signs the long CRL. */
async function oldCa() {
  const [cert, key, index] = ["old.crt", "old.key", "index.txt"].map((name) => join(dir, name));
  await run([
    ..."openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650".split(" "),
    ...["-subj", "/CN=Old CA", "-out", cert, "-keyout", key],
    ...["-addext", "basicConstraints=critical,CA:TRUE,pathlen:0", "-addext", "keyUsage=keyCertSign,cRLSign"],
  ]);
  const line = (_, number) =>
    `R\t491231000000Z\t250101000000Z\t${(0x10_00_00 + number).toString(16).toUpperCase()}\tunknown\t/CN=user${number}\n`;
  writeFileSync(index, Array.from({ length: REVOKED }, line).join(""));
  return ["--cert", cert, "--key", key, "--index", index];
}

/** A running nginx whose sites all verify clients by the same two files. Gives a function that revokes one more. */
async function gatedSites(count, ca) {
  const folder = join(dir, `gated-${count}`);
  const [config, port, idlePort] = [join(folder, "nginx.conf"), await freePort(), await freePort()];
  const command = (...args) => [...COMMAND, ...args, "--home", join(folder, "home")];
  const names = namesOf(count);
  mkdirSync(folder);
  await run(command("ca", "import", ...ca));
  writeFileSync(config, nginxConfig(folder, [], idlePort));
  await serve("nginx", ["-c", config], [idlePort]);
  const gate = `ssl_verify_client on; ssl_client_certificate ${folder}/clients.pem; ssl_crl ${folder}/clients.crl;`;
  writeFileSync(config, nginxConfig(folder, [gate, ...tlsSites(folder, port, names)], idlePort));
  writeEntries(folder, names, ", caFile: clients.pem, crlFile: clients.crl");
  await run(command("apply", join(folder, "certificates.yaml")));
  return async (client) => {
    await run(command("issue", client, "--client"));
    const result = await runMeasured(command("revoke", client, "--json"));
    const { proofs } = JSON.parse(result.stdout);
    if (proofs.length === 0 || proofs.some(({ proof }) => proof !== "connection"))
      throw new Error(`The revocation was not proved: ${JSON.stringify(proofs)}`);
    return result;
  };
}

export async function manyRevocations() {
  const ca = await oldCa();
  const hosts = [await gatedSites(1, ca), await gatedSites(21, ca)];
  const results = hosts.map(() => []);
  for (let round = 0; round < ROUNDS; round++)
    for (const [index, revoke] of hosts.entries()) results[index].push(await revoke(`client${round}`));
  const [one, many] = results.map((list) => ({
    ms: median(list.map((each) => each.ms)),
    mb: median(list.map((each) => each.mb)),
  }));
  const work = `\`revoke\` after ${REVOKED.toLocaleString("en")}, 21 sites that share a file`;
  return [
    [
      work,
      ms(many.ms),
      `one site ${ms(one.ms)}`,
      times(many.ms / one.ms),
      "≤ 1.5 ×",
      many.ms <= 1.5 * one.ms,
    ],
    [
      "its memory",
      `${many.mb} MB`,
      `one site ${one.mb} MB`,
      times(many.mb / one.mb),
      "≤ 1.5 ×",
      many.mb <= 1.5 * one.mb,
    ],
  ];
}
