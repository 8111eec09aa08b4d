// Installs the package as a user does, outside the checkout. Installing from git needs the npm registry.
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { publint } from "publint";
import { formatMessage } from "publint/utils";
import { beforeAll, expect, test } from "vitest";
import { REPOSITORY, readText, runOk, scratch, writeFile } from "../harness/index.ts";

const MANIFEST = JSON.parse(readText(join(REPOSITORY, "package.json")));

const CONSUMER = `
import { type CertificateInfo, CertctlError, createCa, type ErrorCode, openCertctl } from "certctl";

const certctl = await openCertctl({ home: "home" });
const { name }: CertificateInfo = await certctl.issue({ names: ["api.internal"] });
const code: ErrorCode | false = await certctl.show("nobody").then(
  () => false,
  (error: unknown) => error instanceof CertctlError && error.code,
);
await certctl.close();
console.log(name, code, (await createCa()).root.cert.split("\\n")[0]);

// @ts-expect-error: the types are real ones, not any.
export const wrong = () => certctl.issue({ names: ["a"], keyType: "dsa" });
`;

const STRICT = {
  strict: true,
  exactOptionalPropertyTypes: true,
  skipLibCheck: false,
  types: [],
  target: "ES2022",
  module: "NodeNext",
};

/** With the developer's own registry settings and cache, but not as a part of the `npm test` that may be running. */
function npm(cwd: string, ...args: string[]) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(?!config_(registry|cache|userconfig)$)/.test(name),
  );
  const quick = { npm_config_prefer_offline: "true", npm_config_audit: "false", npm_config_fund: "false" };
  const trust = { NODE_EXTRA_CA_CERTS: process.env.TEST_NPM_CA_CERTS };
  return runOk("npm", args, { cwd, env: { ...Object.fromEntries(inherited), ...quick, ...trust } });
}

/** A repository of the working tree: a build in the checkout would pull dist/ from under the other tests. */
let repository: string;
beforeAll(async () => {
  repository = scratch();
  const listing = ["ls-files", "-z", "--cached", "--others", "--exclude-standard", ":!test"];
  const { stdout } = await runOk("git", ["-c", "safe.directory=*", ...listing], { cwd: REPOSITORY });
  for (const file of stdout.split("\0").filter((each) => each && existsSync(join(REPOSITORY, each))))
    cpSync(join(REPOSITORY, file), join(repository, file));
  const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  for (const args of [["init"], ["add", "."], [...author, "commit", "-m", "Test"]])
    await runOk("git", args, { cwd: repository });
});

async function installAndUse(source: string): Promise<string> {
  const cwd = scratch();
  writeFile(join(cwd, "package.json"), '{ "type": "module" }');
  await npm(cwd, "install", source);
  expect(readdirSync(join(cwd, "node_modules")).filter((name) => name[0] !== ".")).toEqual(["certctl"]);

  const certctl = (...args: string[]) =>
    runOk(join(cwd, "node_modules/.bin/certctl"), args, { cwd, env: { CERTCTL_HOME: join(cwd, "home") } });
  expect((await certctl("--version")).stdout).toBe(`${MANIFEST.version}\n`);
  await certctl("ca", "init");

  writeFile(join(cwd, "consumer.ts"), CONSUMER);
  writeFile(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions: STRICT, files: ["consumer.ts"] }));
  await runOk(process.execPath, [join(REPOSITORY, "node_modules/typescript/bin/tsc")], { cwd });
  const { output } = await runOk(process.execPath, ["consumer.js"], { cwd });
  expect(output).toBe("api.internal NOT_FOUND -----BEGIN CERTIFICATE-----\n");
  expect((await certctl("list")).stdout).toContain("api.internal");
  return join(cwd, "node_modules/certctl");
}

test("the tarball gives the command, the library, its types and the licences", async () => {
  // The test from git covers `prepare`; this one packs what is built already.
  cpSync(join(REPOSITORY, "dist"), join(repository, "dist"), { recursive: true });
  const destination = scratch();
  await npm(repository, "pack", "--ignore-scripts", "--pack-destination", destination);
  const pkgDir = await installAndUse(join(destination, `certctl-${MANIFEST.version}.tgz`));
  expect(readdirSync(pkgDir).sort()).toEqual(["LICENSE", "README.md", "dist", "docs", "package.json"]);
  // No bytecode cache: V8 trusts one, so a damaged cache would crash every command.
  const built = readdirSync(join(pkgDir, "dist"), { recursive: true, encoding: "utf8" });
  expect(built.filter((path) => !/\.(c?js|d\.ts|json|txt)$/.test(path)).sort()).toEqual(["lib", "types"]);

  const { messages, pkg } = await publint({ pkgDir, pack: false, strict: true });
  expect(messages.map((message) => formatMessage(message, pkg))).toEqual([]);

  const notices = readText(join(pkgDir, "dist/THIRD-PARTY-NOTICES.txt")).split(/^-{79}\n/m);
  const bundled = readdirSync(join(REPOSITORY, "packages"))
    .map((folder) => JSON.parse(readText(join(REPOSITORY, "packages", folder, "package.json"))))
    .flatMap(({ dependencies }) => Object.keys(dependencies))
    .filter((name) => !name.startsWith("@certctl/"));
  expect(bundled).toContain("node-forge");
  for (const name of bundled)
    expect(notices.find((notice) => notice.startsWith(`${name} `)) ?? "", name).toMatch(/copyright/i);
});

test("a git URL gives the same, built on the spot", async () => {
  const pkgDir = await installAndUse(`git+${pathToFileURL(repository)}`);
  expect(existsSync(join(pkgDir, "dist/THIRD-PARTY-NOTICES.txt"))).toBe(true);
});
