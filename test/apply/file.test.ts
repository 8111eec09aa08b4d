// How the file is read, and how a wrong one is refused.

import { createRequire } from "node:module";
import { join } from "node:path";
import { Ajv } from "ajv";
import { beforeAll, expect, test } from "vitest";
import { failureOf } from "../harness/acme-site.ts";
import { REPOSITORY, readText } from "../harness/index.ts";
import { type ApplyHost, applyHost, writesIn } from "../harness/scenes/apply-host.ts";
import { blocksOf, page } from "../harness/scenes/docs-markdown.ts";

const { parse } = createRequire(join(REPOSITORY, "packages/core/package.json"))("yaml");

let host: ApplyHost;
beforeAll(async () => {
  host = await applyHost();
});

const GOOD = "certificates:\n  - names: [a.test]\n    install: [{ type: files, dir: a }]\n";
const second = (...lines: string[]) =>
  `${GOOD}  - names: [b.test]\n${lines.map((line) => `    ${line}\n`).join("")}`;
const doubling = Array.from({ length: 30 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}]`).join("\n");

test.for([
  ["a bad name", `${GOOD}  - names:\n      - b.test\n      - not a name\n`, /:6: .*not a name/],
  ["a misspelt key", second("keytype: p384"), /:5: .*Did you mean keyType\?/s],
  [
    "a misspelt key of a target",
    second("install:", "  - type: files", "    reloadCommand: x"),
    /:7: .*reloadCmd/s,
  ],
  ["a key in Ansible's style", second("deploy_hook: x"), /:5: .*Did you mean deployHook\?/s],
  [
    "a misspelt top-level key",
    GOOD.replace("certificates", "certificate"),
    /:1: .*Did you mean certificates\?/s,
  ],
  ["a misspelt value", second("install: [{ type: ngnix }]"), /:5: .*Did you mean nginx\?/s],
  ["a key at the wrong depth", second("webroot: /srv"), /:5: .*under acme/s],
  ["a key given twice", second("client: true", "client: false"), /:6: client is given twice/],
  ["a path with a tilde", second("install: [{ type: files, dir: ~/tls }]"), /:5: dir must be a path.*~/],
  [
    "one of several paths with a tilde",
    second("install: [{ type: nginx, config: [~/a] }]"),
    /:5: .*must be a path.*~/,
  ],
  ["an unknown CA", second("ca: nowhere"), /:5: .*nowhere/],
  [
    "a missing file",
    second("acme:", "  directory: https://127.0.0.1:1/", "  directoryCa: gone.pem"),
    /:7: Cannot read .*gone.pem/,
  ],
  ["an unquoted wildcard", `${GOOD}  - names: [*.b.test]\n`, /:4: .*quote/s],
  ["a tab", `${GOOD}\t- names: [b.test]\n`, /:4: .*spaces/s],
  ["one name twice", `${GOOD}  - names: [A.test]\n`, /:4: An earlier entry is also called a.test/],
  [
    "one path twice",
    second("install: [{ type: files, dir: ./b/../a }]"),
    /:\d: .*belongs to the certificate a.test(?!.*uninstall)/s,
  ],
  ["one target twice", second("install: [{ type: files, dir: b }, { type: files, dir: b }]"), /:4: .*twice/],
  ["an external one that is not here", second("external: true"), /:4: .*import certificate/s],
  [
    "a Latin-1 byte among UTF-8",
    Buffer.from([...Buffer.from(`${GOOD}  - names: [bücher.test]\n# Zo`), 0xeb]),
    /:5: .*not UTF-8/,
  ],
  ["an empty file", "", /:1: .*certificates/],
  ["two documents", `${GOOD}---\n${GOOD}`, /:4: A second document/],
  ["too many bytes", `${GOOD}#${"x".repeat(8 << 20)}`, /8 M/],
  ["deep nesting", `certificates: ${"[".repeat(100_000)}`, /nested more than 32/],
  ["aliases that multiply", `x-0: &a0 [a]\n${doubling}\n${GOOD}`, /over 1000000 values/],
  ["an alias of itself", "certificates: &all [*all]", /no anchor named all/],
])("%s is refused, and nothing changes", async ([, text, said]) => {
  const before = writesIn(host.cli.home);
  const { message, hint } = await failureOf(host.attempt(text, { prune: true }));
  expect(`${message}\n${hint}`).toMatch(said);
  expect(writesIn(host.cli.home)).toEqual(before);
});

test("anchors, defaults and Windows' encodings read as the plain file", async () => {
  const { apply, expectIdle, attempt } = await applyHost();
  const plain =
    "certificates:\n  - { names: [bücher.test], keyType: p384, reuseKey: true }\n  - { names: [b.test] }\n";
  await apply(plain);
  await expectIdle(`---
x-kept: &kept { reuseKey: yes }
defaults: { keyType: p384 }
certificates:
  - { <<: *kept, names: [bücher.test] }
  - { names: [b.test], keyType: null }`);
  const windows = `\ufeff${plain.replaceAll("\n", "\r\n")}`;
  for (const encoding of ["utf8", "utf16le"] as const)
    expect(await attempt(Buffer.from(windows, encoding), { prune: true })).toMatchObject({
      ok: true,
      changed: false,
    });
});

test("the JSON Schema accepts the manual's examples, and refuses a misspelt key", () => {
  const validate = new Ajv().compile(JSON.parse(readText(join(REPOSITORY, "dist/apply.schema.json"))));
  const examples = blocksOf(page("docs/apply.md"), "yaml")
    .map((text) => parse(text, { merge: true }))
    .filter((each) => each.certificates);
  expect(examples.length).toBeGreaterThan(1);
  for (const example of examples) expect(validate(example) || validate.errors).toBe(true);
  for (const entry of [
    { keytype: "p384" },
    { acme: { agreeTOS: true } },
    { install: [{ type: "nginx", conf: "x" }] },
  ])
    expect(validate({ certificates: [{ names: ["a.test"], ...entry }] })).toBe(false);
});
