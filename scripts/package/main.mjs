// Builds the single executable, the Debian package and the container image from dist/.
//
//   npm run package             into release/
//   npm run package -- --fast   into release/fast/, barely compressed, for tests
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fail, findProgram, REPOSITORY, succeeds } from "../lib/programs.mjs";
import { writeDeb } from "./deb.mjs";
import { fetchRuntime, writeExecutable } from "./executable.mjs";
import { writeImage } from "./image.mjs";
import { loadProgram, manualPage } from "./manual.mjs";
import { outputOf } from "./tools.mjs";

const args = process.argv.slice(2);
const fast = args.includes("--fast");
if (args.some((arg) => arg !== "--fast")) fail("The only option is --fast: npm run package -- --fast");
if (process.platform !== "linux" || process.arch !== "x64")
  fail("The package is for Linux on x86-64, and is built there. Elsewhere, install certctl with npm.");
if (!["strip", "dpkg-deb", "busybox"].every((name) => findProgram(name)))
  fail(
    "The build needs strip, dpkg-deb and a static busybox. On Debian, run: sudo apt-get install binutils dpkg busybox-static",
  );

/** Who made the package, and when: Debian's usual variables, or else the last commit. */
function origin() {
  const { DEBFULLNAME, DEBEMAIL, SOURCE_DATE_EPOCH } = process.env;
  const hasCommit = succeeds("git", ["rev-parse", "HEAD"], { stdio: "ignore" });
  const commit = (format) => (hasCommit ? outputOf("git", ["log", "-1", `--format=${format}`]).trim() : "");
  const [name, email] = [DEBFULLNAME || commit("%an"), DEBEMAIL || commit("%ae")];
  if (!name || !email)
    fail("Outside a git clone, set DEBFULLNAME and DEBEMAIL to name the package's maintainer.");
  const seconds = Number(SOURCE_DATE_EPOCH || commit("%ct") || Math.floor(Date.now() / 1000));
  if (!Number.isInteger(seconds)) fail("SOURCE_DATE_EPOCH must be a whole number of seconds since 1970.");
  return { maintainer: `${name} <${email}>`, date: new Date(seconds * 1000) };
}

const { maintainer, date } = origin();
const out = join(REPOSITORY, fast ? "release/fast" : "release");
// The modes in the package must not depend on who builds it.
process.umask(0o022);
rmSync(out, { recursive: true, force: true });
mkdirSync(out, { recursive: true });
const scratch = mkdtempSync(join(tmpdir(), "certctl-package-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

try {
  const runtime = fetchRuntime();
  const executable = join(out, "certctl");
  writeExecutable(executable, runtime, scratch);

  const bundled = readFileSync(join(REPOSITORY, "dist/THIRD-PARTY-NOTICES.txt"), "utf8");
  const notices = `${bundled}\n${"-".repeat(79)}\nNode.js ${runtime.version}\n\n${runtime.licence}`;
  writeFileSync(join(out, "THIRD-PARTY-NOTICES.txt"), notices);
  writeFileSync(join(out, "LICENSE"), readFileSync(join(REPOSITORY, "LICENSE")));

  // To dpkg, 2.0.0~rc.1 comes before 2.0.0, as 2.0.0-rc.1 does to npm.
  const version = outputOf(executable, ["--version"]).trim().replaceAll("-", "~");
  const manual = manualPage(await loadProgram(scratch), date);
  const deb = join(out, `certctl_${version}_amd64.deb`);
  const release = { executable, manual, notices, version, nodeVersion: runtime.version, maintainer, date };
  writeDeb(deb, release, { scratch, fast });
  const image = join(out, `certctl_${version}_amd64.image.tar`);
  writeImage(image, { ...release, node: runtime.node, busybox: findProgram("busybox") }, scratch);
  console.log(`${executable}\n${deb}\n${image}`);
} catch (error) {
  fail(error.message);
}
