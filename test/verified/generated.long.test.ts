// Deploys into generated configurations, and holds what certctl says against what OpenSSL's clients get.
// Nothing here predicts which certificate a server picks: the real server is asked.
// Every listener is on a loopback address. Wildcard listeners are tested in test/host/*-verified.test.ts.
// To run some seeds alone: SEEDS=17,42 npx vitest run test/verified/generated.long -t haproxy
import { cpSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import type { Certctl, CertctlError } from "../../packages/cli/src/index.ts";
import { freePort, readText, scratch, serialOf, writeFile } from "../harness/index.ts";
import { openCertctl, prepare } from "../harness/library.ts";
import { pairFor, rootIn } from "../harness/scenes/generated-certificates.ts";
import { type Answer, answersTo, visitsFor } from "../harness/scenes/generated-clients.ts";
import { KEY_TYPES, NAME_SETS, type Recipe, recipeFor } from "../harness/scenes/generated-recipes.ts";
import { type Stage, stageFor } from "../harness/scenes/generated-servers.ts";

const CHOSEN_SEEDS = process.env.SEEDS?.split(",").map(Number);
const SEEDS = CHOSEN_SEEDS ?? Array.from({ length: 100 }, (_, index) => index + 1);
const LANES = 4;
const OUTCOMES = [
  "verified",
  "verified, with a neighbour watched",
  "verified, with a warning for the key type",
  "unverified",
  "rolled back",
];

/** A home for each certificate that a recipe can ask for. Every seed works on a copy. */
const homes = new Map<string, string>();

beforeAll(async () => {
  for (const names of NAME_SETS) {
    for (const keyType of KEY_TYPES) {
      const home = scratch();
      await prepare({ home }, async (certctl) => {
        await certctl.ca.init();
        await certctl.issue({ name: "site", names, keyType });
      });
      homes.set(`${names} ${keyType}`, home);
    }
  }
});

/** What certctl says of the deploy, and what `check` says afterwards. */
async function deploy(home: string, stage: Stage) {
  const warnings: string[] = [];
  const certctl: Certctl = await openCertctl({
    home,
    onEvent: ({ type, message }) => void (type === "warning" && warnings.push(message)),
  });
  try {
    const [target] = (await certctl.install("site", { ...stage.install, verifyTimeout: "3s" })).targets;
    // The servers of the other seeds present the same certificate, and `check` rightly says so.
    const isOtherSeeds = ({ code, message }) =>
      code === "not-a-target" && !message.includes(dirname(stage.server.config));
    const critical = (await certctl.check()).problems.filter(
      (each) => each.severity === "critical" && !isOtherSeeds(each),
    );
    return { target, warnings, critical: critical.map(({ message }) => message) };
  } catch (error) {
    return { error: error as CertctlError, warnings };
  } finally {
    await certctl.close();
  }
}

/** Deploys, and asks every client before, after, and after a restart. */
async function play(recipe: Recipe) {
  const home = scratch();
  cpSync(homes.get(`${recipe.names} ${recipe.keyType}`) as string, home, {
    recursive: true,
    verbatimSymlinks: true,
  });
  const pair = {
    cert: readText(join(home, "live/site/fullchain.pem")),
    key: readText(join(home, "live/site/privkey.pem")),
  };
  const root = writeFile(join(scratch(), "root.pem"), rootIn(join(home, "live/site/ca.pem")));
  const port = await freePort();
  const stage = await stageFor(recipe, port);
  const visits = await visitsFor(recipe, port, stage.siteNames);
  const restart = async () => {
    await stage.server.stop();
    await stage.server.start();
    return answersTo(visits, root);
  };
  try {
    const before = await restart();
    const takeBack = stage.makeRoom?.();
    const said = await deploy(home, stage);
    if (said.error) takeBack?.();
    const after = await answersTo(visits, root);
    const restarted = await restart();
    // Whether a refusal was right shows when the same is done without certctl.
    if (said.error) stage.installByHand(pair);
    const byHand = said.error ? await restart() : [];
    const serials = { ours: serialOf(pair.cert), old: serialOf((await pairFor(recipe.old)).cert) };
    const expired = [recipe.twin, recipe.www, recipe.bound].flatMap((one) => (one?.expired ? one : []));
    const expiredFiles = (await Promise.all(expired.map(pairFor))).map(({ cert }) =>
      stage.files.get(serialOf(cert)),
    );
    return {
      recipe,
      files: stage.files,
      expiredFiles,
      ...serials,
      ...said,
      before,
      after,
      restarted,
      byHand,
    };
  } finally {
    await stage.server.stop();
  }
}

type Played = Awaited<ReturnType<typeof play>>;

/** Those who had a handshake, or a valid certificate, and have none in `answers`. */
function losers({ recipe, before, old }: Played, answers: Answer[]) {
  const all = answers.flatMap((now, index) => {
    const was = before[index] as Answer;
    if (!(was.serial && !now.serial) && !(was.valid && !now.valid)) return [];
    // A client that cannot take our kind of key, and was shown a stranger's certificate, never had the site.
    // To count it would forbid giving any new name a certificate of one kind beside a default of the other.
    if (!was.hasName && now.client === (recipe.keyType === "p256" ? "RSA-only" : "ECDSA-only")) return [];
    // Whoever changes the key type means to give up the clients that take only the old one.
    const givenUp =
      recipe.old.keyType !== recipe.keyType && was.serial === old && now.client.endsWith("-only");
    return [{ ...now, givenUp }];
  });
  return { harmed: all.filter(({ givenUp }) => !givenUp), givenUp: all.filter(({ givenUp }) => givenUp) };
}

function judge(played: Played): { outcome: string; faults: string[] } {
  const {
    target,
    error,
    critical: alarms,
    warnings,
    files,
    ours,
    old,
    before,
    after,
    restarted,
    byHand,
  } = played;
  const faults: string[] = [];
  const nobody = (fault: string, [first, ...more]: Answer[]) => {
    if (!first) return;
    const got = first.serial === ours ? "ours" : (files.get(first.serial ?? "") ?? "no handshake");
    faults.push(`${fault}: ${first.client} for ${first.name} on ${first.host} gets ${got} (+${more.length})`);
  };
  const changed = (from: Answer[], to: Answer[]) =>
    to.filter((now, index) => now.serial !== from[index]?.serial);
  const servesOurs = (answers: Answer[]) => answers.some(({ serial }) => serial === ours);

  const { harmed, givenUp } = losers(played, after);
  nobody("worse off", harmed);
  nobody(
    "the chain does not lead to the root",
    [...after, ...restarted].filter(({ serial, trusted }) => serial === ours && !trusted),
  );
  nobody("a restart serves something else", changed(after, restarted));
  if (error) {
    nobody("refused, but not undone", changed(before, after));
    if (servesOurs(byHand) && losers(played, byHand).harmed.length === 0) faults.push("sound, but refused");
    if (error.code === "INTERNAL") faults.push("an internal error");
    return { outcome: error.code === "VERIFY_FAILED" ? "rolled back" : "refused", faults };
  }

  // A wildcard covers endless names, and the server is not meant to have a site for each. A name without one
  // may get any default, but it too must be no worse off, and must not get the old certificate.
  const others = after.filter(({ isOurs, serial }) => isOurs && serial && serial !== ours);
  const invalid = others.filter(({ valid }) => !valid);
  const isShown = (name: string) => after.some((answer) => answer.name === name && answer.serial);
  const turnedAway = after.filter(({ isOurs, name }) => isOurs && !isShown(name));
  const unsound = [...invalid, ...turnedAway];
  const named = target?.findings?.map(({ file }) => file) ?? [];
  nobody(
    "the old certificate is still served",
    after.filter(({ serial }) => serial === old),
  );
  nobody(
    "another certificate is not named",
    others.filter(({ serial = "" }) => !named.includes(files.get(serial))),
  );
  nobody(
    "given up without a warning that names these clients",
    givenUp.filter(({ client }) => !warnings.some((text) => text.includes(`${client} clients cannot use`))),
  );
  if (alarms.length === 0) nobody("check is not critical", unsound);

  if (target?.status !== "verified") {
    // The cipher suites may hide an expired file for one of our names, so that its clients get no handshake
    // at all. That is no sound configuration, but it excuses only a verdict that blames that very file.
    const critical = target?.findings?.filter(({ severity }) => severity === "critical") ?? [];
    const isBlamed = critical.length > 0 && critical.every(({ file }) => played.expiredFiles.includes(file));
    if (servesOurs(after) && unsound.length === 0 && !isBlamed) faults.push("sound, but not verified");
    return { outcome: String(target?.status), faults };
  }
  nobody("falsely verified", unsound);
  if (!servesOurs(after)) faults.push("falsely verified: nobody gets ours");
  if (unsound.length === 0 && alarms.length > 0) faults.push(`sound, but check says: ${alarms}`);
  if (givenUp.length > 0) return { outcome: "verified, with a warning for the key type", faults };
  return { outcome: others.length > 0 ? "verified, with a neighbour watched" : "verified", faults };
}

async function trial(recipe: Recipe) {
  try {
    const played = await play(recipe);
    const said = played.error?.message ?? played.target?.reason ?? played.target?.status;
    return { recipe, said, ...judge(played) };
  } catch (error) {
    return { recipe, said: "", outcome: "broken", faults: [`the server did not start: ${error}`] };
  }
}

test.for(["nginx", "haproxy"] as const)(
  "in generated %s configurations, verified is true, nobody is worse off and nothing sound is refused",
  // The limit only catches a hang.
  { timeout: 1_200_000 },
  async (server) => {
    const trials: Awaited<ReturnType<typeof trial>>[] = [];
    const seeds = SEEDS.values();
    const lane = async () => {
      for (const seed of seeds) trials.push(await trial(recipeFor(server, seed)));
    };
    await Promise.all(Array.from({ length: LANES }, lane));

    const reports = trials
      .filter(({ faults }) => faults.length > 0)
      .map(({ recipe, outcome, said, faults }) =>
        [`Seed ${recipe.seed}, ${outcome}: ${said}`, ...faults, JSON.stringify(recipe)].join("\n  "),
      );
    expect(reports.length, `\n${reports.join("\n")}\n`).toBe(0);
    // A generator that made only easy configurations would prove nothing.
    if (!CHOSEN_SEEDS) expect(trials.map(({ outcome }) => outcome)).toEqual(expect.arrayContaining(OUTCOMES));
  },
);
