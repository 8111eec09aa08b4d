// Runs certctl's main job in a scratch folder, on loopback, and leaves nothing behind.
import { findProgram } from "../lib/programs.mjs";
import { cleanUp, freePort, read } from "../lib/sandbox.mjs";
import { showPrivateCa } from "./private-ca.mjs";
import { showAcme, showHaproxy, showNginx } from "./servers.mjs";
import { certctl, heading, visit } from "./stage.mjs";

async function demo() {
  await showPrivateCa();

  const found = {
    nginx: findProgram("nginx"),
    haproxy: findProgram("haproxy"),
    pebble: findProgram("pebble") && findProgram("pebble-challtestsrv"),
  };
  const httpPort = await freePort();
  const solver = found.nginx
    ? "--webroot www"
    : `--standalone --http-address 127.0.0.1 --http-port ${httpPort}`;
  const sites = [];
  if (found.nginx) sites.push(await showNginx(httpPort));
  const certificate = found.pebble
    ? await showAcme(httpPort, solver)
    : { name: "api.internal", ca: read("root.pem") };
  if (found.haproxy) sites.push(await showHaproxy(certificate));

  if (sites.length > 0) {
    heading("Renewal is done only when the server is seen serving the new certificate");
    await certctl(`renew ${[...new Set(sites.map((site) => site.name))].join(" ")} --force`);
    for (const site of sites) await visit(site);
  }
  await certctl("list");

  const missing = Object.keys(found).filter((name) => !found[name]);
  if (missing.length > 0) {
    console.log(`\nLeft out, because not installed: ${missing.join(", ")}.`);
    console.log(`On Debian: sudo apt-get install ${missing.join(" ")}`);
  }
}

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => cleanUp().then(() => process.exit(1)));

try {
  await demo();
} catch (error) {
  console.error(`\nThe demo stopped: ${error.message}`);
  process.exitCode = 1;
} finally {
  await cleanUp();
}
