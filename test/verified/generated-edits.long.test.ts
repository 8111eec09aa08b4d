// Runs `issue --edit-config` on generated configurations, and has curl visit every site before and after.
// To run some seeds alone: SEEDS=17,42 npx vitest run test/verified/generated-edits -t haproxy
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  command,
  type Pebble,
  readText,
  scratch,
  serialOf,
  snapshot,
  startPebble,
  writeFile,
} from "../harness/index.ts";
import { prepareCa } from "../harness/library.ts";
import { pairFor, publicCa, rootIn } from "../harness/scenes/generated-certificates.ts";
import { haproxyFor } from "../harness/scenes/generated-edit-haproxy.ts";
import { harmsIn, shortfallsIn } from "../harness/scenes/generated-edit-judge.ts";
import { nginxFor } from "../harness/scenes/generated-edit-nginx.ts";
import { type EditRecipe, editRecipeFor, NAME } from "../harness/scenes/generated-edit-recipes.ts";
import { type Applications, settingFor, startApplications } from "../harness/scenes/generated-edit-stage.ts";
import { pagesFor, survey, type Trust } from "../harness/scenes/generated-edit-visitors.ts";

const CHOSEN_SEEDS = process.env.SEEDS?.split(",").map(Number);
const SEEDS = CHOSEN_SEEDS ?? Array.from({ length: 100 }, (_, index) => index + 1);
const LANES = 4;
/** Refusing everything harms nobody, and neither does never adding a redirect. */
const LEAST_SUCCESSES = 70;
const LEAST_REDIRECTS = 30;

let applications: Applications;
let pebble: Pebble;
/** Has a private CA. Every seed works on a copy. */
let preparedHome: string;
let roots: { private: string; acme: string };

beforeAll(async () => {
  const certctl = command();
  await prepareCa(certctl, "first.test");
  preparedHome = certctl.home;
  applications = await startApplications();
  pebble = await startPebble();
  roots = { private: rootIn(certctl.live("first.test").ca), acme: rootIn(pebble.rootPem) };
});

async function trustFor({ acme, certificates }: EditRecipe): Promise<Trust> {
  const dir = scratch();
  const root = acme ? roots.acme : roots.private;
  const old = certificates.site.signed ? "" : (await pairFor(certificates.site)).cert;
  return {
    root: writeFile(join(dir, "root.pem"), root),
    browser: writeFile(join(dir, "browser.pem"), root + (await publicCa()).cert + old),
    empty: scratch(),
  };
}

/** Every byte of the configuration and of the certificates that it names. */
function filesIn(dir: string) {
  return Object.entries(snapshot(dir)).filter(([path]) => !/\.(pid|log)$|^temp-/.test(path));
}

async function play(recipe: EditRecipe) {
  const setting = await settingFor(recipe, applications, recipe.acme ? pebble.httpPort : undefined);
  const server = (recipe.server === "nginx" ? nginxFor : haproxyFor)(recipe, setting);
  const [pages, trust] = [pagesFor(recipe, setting), await trustFor(recipe)];
  const replaceable = [serialOf(setting.pem("site")), serialOf(setting.pem("stats"))];
  const certctl = command();
  cpSync(preparedHome, certctl.home, { recursive: true, verbatimSymlinks: true });
  const args = [
    ...["issue", ...recipe.names, ...(recipe.acme ? pebble.args : []), `--${recipe.server}`],
    ...["--config", server.config, "--https-port", setting.ports.https, "--edit-config"],
  ];
  const [text, files] = [readText(server.config), filesIn(setting.dir)];
  try {
    await server.start();
    const before = await survey(recipe, pages, trust);
    const { code, output } = await certctl.run(...args);
    const after = await survey(recipe, pages, trust);

    const { cert } = certctl.live(NAME);
    const issued = existsSync(cert) ? serialOf(cert) : undefined;
    const evidence = { recipe, before, after, replaceable, issued };
    const faults = harmsIn(evidence);
    const changed = filesIn(setting.dir).filter(
      ([path, now]) => !files.some(([p, was]) => p === path && was === now),
    );
    if (code === 0) {
      faults.push(...shortfallsIn(evidence));
      const check = await server.check();
      if (check.code !== 0) faults.push(`the server would not restart: ${check.output}`);
    } else if (changed.length > 0 || filesIn(setting.dir).length !== files.length)
      faults.push("it failed, and did not leave the files as they were");

    const redirects = ({ careful }: typeof before) =>
      careful.some(({ name, port, last }) => name === NAME && port === "http" && last.startsWith("https:"));
    const transcript = [
      `$ certctl ${args.join(" ")}\n${output}exit code ${code}`,
      `The configuration before:\n${text}`,
      ...changed
        .filter(([path]) => !path.startsWith("tls/"))
        .map(([path]) => `${path} after:\n${readText(join(setting.dir, path))}`),
    ];
    return { succeeded: code === 0, redirected: redirects(after) && !redirects(before), faults, transcript };
  } finally {
    await server.stop();
  }
}

async function trial(recipe: EditRecipe) {
  const broken = (error: Error) => ({
    succeeded: false,
    redirected: false,
    faults: [`the test broke: ${error.stack}`],
    transcript: [],
  });
  const { faults, transcript, ...outcome } = await play(recipe).catch(broken);
  const report = [`==== ${recipe.server}, seed ${recipe.seed}`, ...faults.slice(0, 6), ...transcript].join(
    "\n",
  );
  if (process.env.DUMP) writeFile(`${process.env.DUMP}/${recipe.server}-${recipe.seed}`, report); // DUMP
  return { ...outcome, seed: recipe.seed, isFaulty: faults.length > 0, report };
}

test.for(["nginx", "haproxy"] as const)(
  "an edit of a generated %s configuration leaves no visitor worse off, and its success is true",
  // The limit only catches a hang.
  { timeout: 1_200_000 },
  async (server) => {
    const recipes = SEEDS.map((seed) => editRecipeFor(server, seed));
    const trials: Awaited<ReturnType<typeof trial>>[] = [];
    const work = async (queue: Iterable<EditRecipe>) => {
      for (const recipe of queue) trials.push(await trial(recipe));
    };
    // Pebble validates on one port, so its seeds take turns.
    const rest = recipes.filter(({ acme }) => !acme).values();
    await Promise.all([
      work(recipes.filter(({ acme }) => acme)).then(() => work(rest)),
      ...Array.from({ length: LANES - 1 }, () => work(rest)),
    ]);

    const faulty = trials.filter(({ isFaulty }) => isFaulty);
    const reports = `\n${faulty.map(({ report }) => report).join("\n")}\n`;
    expect(
      faulty.map(({ seed }) => seed),
      reports,
    ).toEqual([]);
    if (CHOSEN_SEEDS) return;
    const refused = trials.filter(({ succeeded }) => !succeeded).map(({ seed }) => seed);
    expect(trials.length - refused.length, `refused: ${refused}`).toBeGreaterThanOrEqual(LEAST_SUCCESSES);
    expect(trials.filter(({ redirected }) => redirected).length).toBeGreaterThanOrEqual(LEAST_REDIRECTS);
  },
);
