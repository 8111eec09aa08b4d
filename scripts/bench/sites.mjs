import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { dir, freePort, serve } from "../lib/sandbox.mjs";
import { COMMAND, ms, race, run, runMeasured, times } from "./measure.mjs";

/** What 1,000 sites took when certctl asked each for one name, as one kind of client. */
const ONE_HANDSHAKE_MS = { renew: 6500, check: 6200 };
/** Four times the sites, and a tenth for noise. */
const LINEAR = 4.4;

export const namesOf = (count) => Array.from({ length: count }, (_, index) => `site${index}.internal`);

export function tlsSites(folder, port, names) {
  return names.map(
    (name) => `server {
  listen 127.0.0.1:${port} ssl;
  server_name ${name};
  ssl_certificate ${folder}/${name}/fullchain.pem;
  ssl_certificate_key ${folder}/${name}/privkey.pem;
}`,
  );
}

export function nginxConfig(folder, sites, idlePort) {
  const temp = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"].map(
    (kind) => `${kind}_temp_path ${folder}/temp-${kind};`,
  );
  return `daemon off;
pid ${folder}/nginx.pid;
error_log ${folder}/error.log notice;
events {}
http {
access_log off;
server_names_hash_max_size 8192;
ssl_protocols TLSv1.2 TLSv1.3;
server { listen 127.0.0.1:${idlePort}; }
${[...temp, ...sites].join("\n")}
}
`;
}

export function writeEntries(folder, names, more = "") {
  const entries = names.map(
    (name) => `  - names: [${name}]\n    install:\n      - { type: nginx, config: nginx.conf${more} }\n`,
  );
  writeFileSync(join(folder, "certificates.yaml"), `certificates:\n${entries.join("")}`);
}

async function apply(folder, count, changed) {
  const [file, home] = [join(folder, "certificates.yaml"), join(folder, "home")];
  const result = await runMeasured([...COMMAND, "apply", file, "--json", "--home", home]);
  const report = JSON.parse(result.stdout);
  const verified = report.certificates.filter(({ targets }) => targets[0].status === "verified");
  if (verified.length !== count || report.changed !== changed)
    throw new Error("apply did not do as expected");
  return result;
}

function reloadsIn(folder) {
  return readFileSync(join(folder, "error.log"), "utf8").match(/: reconfiguring$/gm).length;
}

/** A running nginx with `count` sites on one port, which one `apply` gives a certificate each. */
async function nginxWith(count) {
  const folder = join(dir, `sites-${count}`);
  const [home, config, port] = [join(folder, "home"), join(folder, "nginx.conf"), await freePort()];
  const names = namesOf(count);
  mkdirSync(folder);

  const certctl = (...args) => run([...COMMAND, ...args, "--home", home]);
  async function renew(...flags) {
    const result = await certctl("renew", "--json", ...flags);
    const targets = JSON.parse(result.stdout).certificates.flatMap((each) => each.targets);
    if (targets.filter(({ status }) => status === "verified").length !== count)
      throw new Error("Not every site was verified");
    return result;
  }
  await certctl("ca", "init");
  const idlePort = await freePort();
  writeFileSync(config, nginxConfig(folder, [], idlePort));
  await serve("nginx", ["-c", config], [idlePort]);
  writeFileSync(config, nginxConfig(folder, tlsSites(folder, port, names), idlePort));
  writeEntries(folder, names);
  return {
    first: { ...(await apply(folder, count, true)), reloads: reloadsIn(folder) },
    apply: () => apply(folder, count, false),
    renew,
    check: () => certctl("check"),
    async scan() {
      const result = await certctl("scan", "--json", "--config", config);
      const seen = JSON.parse(result.stdout).sites.filter(
        ({ certificate }) => certificate.seenIn === "handshake",
      );
      if (seen.length !== count) throw new Error("scan did not see every site");
      return result;
    },
    force: () => renew("--force"),
  };
}

/** Plain HTTP sites, a file for each, which one `apply` has to edit. */
async function firstEdits(count) {
  const folder = join(dir, `plain-${count}`);
  const [config, port, httpsPort] = [join(folder, "nginx.conf"), await freePort(), await freePort()];
  const names = namesOf(count);
  mkdirSync(join(folder, "sites"), { recursive: true });
  for (const name of names)
    writeFileSync(
      join(folder, "sites", name),
      `server {\n  listen 127.0.0.1:${port};\n  server_name ${name};\n}\n`,
    );
  writeFileSync(config, nginxConfig(folder, ["include sites/*;"], port));
  await serve("nginx", ["-c", config], [port]);
  await run([...COMMAND, "ca", "init", "--home", join(folder, "home")]);
  writeEntries(folder, names, `, editConfig: true, httpsPort: ${httpsPort}`);
  return { ...(await apply(folder, count, true)), reloads: reloadsIn(folder) };
}

/** BENCH_SITES sets another number of sites, for a quick try. The limits in seconds are for 1,000. */
export async function manySites() {
  const count = Number(process.env.BENCH_SITES ?? 1000);
  const quarter = Math.ceil(count / 4);
  const [small, large] = [await nginxWith(quarter), await nginxWith(count)];
  const rows = [];
  const took = {};
  for (const [work, verb, rounds, limitOf] of [
    ["`renew`, nothing due", "renew", 3, () => ONE_HANDSHAKE_MS.renew],
    ["`check`", "check", 3, () => 3 * ONE_HANDSHAKE_MS.check],
    ["`scan`", "scan", 3, () => 2 * took.renew],
    ["`renew --force`", "force", 1, () => undefined],
  ]) {
    const found = await race(rounds, { small: () => small[verb](), large: () => large[verb]() });
    took[verb] = found.large;
    const limit = limitOf();
    const growth = found.large / found.small;
    rows.push([
      `${work}, ${count.toLocaleString("en")} sites in one nginx`,
      ms(found.large),
      `${quarter} take ${ms(found.small)}`,
      times(growth),
      `≤ ${LINEAR} ×${limit ? `, ≤ ${ms(limit)}` : ""}`,
      growth <= LINEAR && found.large <= (limit ?? Infinity),
    ]);
  }
  const again = await race(3, { apply: large.apply, renew: () => large.renew() });
  const firstRow = (work, { ms: time, mb, reloads }) => [
    `\`apply\`, ${count.toLocaleString("en")} ${work}`,
    `${ms(time)}, ${mb} MB, ${reloads} reload`,
    `\`renew --force\` ${ms(took.force)}`,
    times(time / took.force),
    "≤ 1.5 ×, < 250 MB, 1 reload",
    time <= 1.5 * took.force && mb < 250 && reloads === 1,
  ];
  return [
    ...rows,
    firstRow("new sites", large.first),
    [
      "the same again",
      ms(again.apply),
      `\`renew\` ${ms(again.renew)}`,
      times(again.apply / again.renew),
      "≤ 1.5 ×",
      again.apply <= 1.5 * again.renew,
    ],
    firstRow("HTTP sites with `editConfig`", await firstEdits(count)),
  ];
}
