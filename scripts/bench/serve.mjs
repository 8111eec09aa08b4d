import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { dir, freePort, read, serve, write } from "../lib/sandbox.mjs";
import { COMMAND, median, run, times } from "./measure.mjs";
import { orderingClient } from "./ordering-client.mjs";

const CLIENTS = 8;
const ORDERS = Number(process.env.BENCH_ORDERS ?? 10_000);
const ROUNDS = 10;
/** Caddy validates on port 80 alone, so the answers are served on a loopback address that nothing else uses. */
const ADDRESS = "127.0.80.1";
/** The unit of the processor times in /proc. */
const TICK_MS = 10;

/** `ca serve` beside Caddy's `acme_server`, each taking full HTTP-01 orders. */
export async function manyOrders() {
  const answers = new Map();
  const site = createServer(({ url }, response) => {
    const token = url.split("/").at(-1);
    response.end(answers.get(token));
    answers.delete(token);
  });
  await once(site.listen(80, ADDRESS), "listening");
  try {
    const csr = await makeCsr();
    const ours = await contender(await startCertctl(), csr, answers);
    const caddy = await contender(await startCaddy(), csr, answers);
    const rounds = { ours: [], caddy: [] };
    for (let round = 0; round < ROUNDS; round++) {
      rounds.ours.push(await ours(Math.ceil(ORDERS / ROUNDS)));
      rounds.caddy.push(await caddy(Math.ceil(ORDERS / ROUNDS / 5)));
    }
    return rowsOf(rounds);
  } finally {
    site.close().closeAllConnections();
  }
}

function rowsOf({ ours, caddy }) {
  const both = (figure) => [ours, caddy].map((rounds) => median(rounds.slice(1).map((each) => each[figure])));
  const [[rate, theirRate], [cpu, theirCpu]] = [both("rate"), both("cpu")];
  const [early, late] = [ours.slice(2, 5), ours.slice(-3)].map((some) => median(some.map(({ rss }) => rss)));
  const { peak } = ours.at(-1);
  const mb = (value) => `${value.toFixed(0)} MB`;
  return [
    [
      `\`ca serve\`, ${CLIENTS} clients`,
      `${rate.toFixed(0)} orders a second`,
      `Caddy ${theirRate.toFixed(0)} a second`,
      `${times(rate / theirRate)} its rate`,
      "≥ 1.5 ×",
      rate >= 1.5 * theirRate,
    ],
    [
      "its processor time for an order",
      `${cpu.toFixed(1)} ms`,
      `Caddy ${theirCpu.toFixed(1)} ms`,
      times(cpu / theirCpu),
      "≤ 0.8 ×",
      cpu <= 0.8 * theirCpu,
    ],
    [
      `its memory over ${ORDERS.toLocaleString("en")} orders`,
      `at most ${mb(peak)}`,
      `${mb(early)} early, ${mb(late)} late`,
      times(late / early),
      "< 150 MB, level",
      peak < 150 && late < 1.1 * early,
    ],
  ];
}

/** Resolves to a function that has the clients place so many orders, and measures the server meanwhile. */
async function contender({ pid, ...server }, csr, answers) {
  const clients = [];
  while (clients.length < CLIENTS)
    clients.push(await orderingClient({ ...server, address: ADDRESS, csr, answers }));
  return async (count) => {
    const [started, before] = [performance.now(), usageOf(pid)];
    let left = count;
    await Promise.all(
      clients.map(async (order) => {
        while (left-- > 0) await order();
      }),
    );
    const after = usageOf(pid);
    return {
      ...after,
      cpu: (after.cpu - before.cpu) / count,
      rate: (count * 1000) / (performance.now() - started),
    };
  };
}

/** User and system time of all threads in milliseconds, and the resident size and its peak in MB. */
function usageOf(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13);
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const size = (name) => (Number(status.match(`${name}:\\s*(\\d+)`)[1]) * 1024) / 1e6;
  return { cpu: (Number(user) + Number(system)) * TICK_MS, rss: size("VmRSS"), peak: size("VmHWM") };
}

async function makeCsr() {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "order.key"];
  const names = ["-subj", "/", "-addext", `subjectAltName=IP:${ADDRESS}`];
  return (await run(["openssl", "req", "-new", ...key, ...names])).stdout
    .replace(/-----.*-----|[\s=]/g, "")
    .replaceAll("+", "-")
    .replaceAll("/", "_");
}

async function startCertctl() {
  const home = ["--home", join(dir, "serve")];
  await run([...COMMAND, "ca", "init", ...home]);
  const ca = (await run([...COMMAND, "ca", "export", ...home])).stdout;
  const port = await freePort();
  const [node, ...program] = COMMAND;
  const where = ["--listen", `127.0.0.1:${port}`, "--hostname", "127.0.0.1"];
  // An address is never looked up, so nothing needs to answer as the resolver.
  const what = ["--allow", ADDRESS, "--allow-address", ADDRESS, "--dns-resolver", `${ADDRESS}:53`];
  const { pid } = await serve(node, [...program, "ca", "serve", ...where, ...what, ...home], [port]);
  return { pid, ca, directory: `https://127.0.0.1:${port}/acme/directory` };
}

async function startCaddy() {
  const port = await freePort();
  write(
    "Caddyfile",
    `{
  admin off
  skip_install_trust
  auto_https disable_redirects
  default_bind 127.0.0.1
}
https://127.0.0.1:${port} {
  tls internal
  acme_server
}
`,
  );
  const folders = { HOME: dir, XDG_DATA_HOME: dir, XDG_CONFIG_HOME: dir };
  const { pid } = await serve("caddy", ["run", "--config", "Caddyfile"], [port], folders);
  // It listens before it has its own certificate.
  const own = join(dir, "caddy/certificates/local/127.0.0.1/127.0.0.1.json");
  for (let waits = 0; !existsSync(own) && waits < 300; waits++) await sleep(100);
  await sleep(500);
  const ca = read("caddy/pki/authorities/local/root.crt");
  return { pid, ca, directory: `https://127.0.0.1:${port}/acme/local/directory` };
}
