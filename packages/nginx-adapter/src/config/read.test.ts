import { mkdirSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  createNginx,
  freePort,
  readText,
  runOk,
  scratch,
  startNginx,
  writeFile,
} from "../../../../test/harness/index.ts";
import { descendants } from "./directives.ts";
import { readConfig } from "./read.ts";
import { readStatements } from "./statements.ts";

const read = (text) => readConfig(liveHost, writeFile(join(scratch(), "nginx.conf"), text)).directives;
const named = (directives, name) => descendants(directives).filter((found) => found.name === name);
const joined = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((all) => all.join(""));

describe("words", () => {
  test("are what nginx makes of them", async () => {
    const common = ["a", "#", "}", "é", "\\\\", '\\"', "\\'", "\\n", "\\t", "\\x", "\\;", "\\{", "\\ "];
    const spaced = [...common, " ", ";", "{", "\n", "\r\n"];
    const word = fc.oneof(
      joined(...common, '"', "'").map((text) => `w${text}`),
      joined(...spaced, "'").map((text) => `"${text}"`),
      joined(...spaced, '"').map((text) => `'${text}'`),
    );
    const gap = joined(" ", "\t", "\r\n", "# a ' comment; {\n").map((text) => ` ${text}`);
    const locations = fc
      .sample(fc.tuple(gap, word, gap), { numRuns: 150, seed: 1 })
      .map((parts, index) => `location = /${index}{return 200${parts.join("")};}`);
    const port = await freePort();
    const nginx = await startNginx({ http: `server { listen 127.0.0.1:${port}; ${locations.join("")} }` });

    const ours = named(readConfig(liveHost, nginx.config).directives, "return").map(({ args }) => args[1]);
    const theirs = [];
    for (const index of locations.keys())
      theirs.push(await (await fetch(`http://127.0.0.1:${port}/${index}`)).text());
    expect(ours).toEqual(theirs);
  });

  test("keep a braced variable, and a bracket after a quote", () => {
    const variable = "$" + "{uri}";
    expect(read(`try_files /a${variable}.html x;\nif ($a = "b") {}`).map(({ args }) => args)).toEqual([
      [`/a${variable}.html`, "x"],
      ["($a", "=", "b", ")"],
    ]);
  });

  test("any text gives statements or a typed error", () => {
    const text = joined(
      "a",
      " ",
      ";",
      "{",
      "}",
      '"',
      "'",
      "\\",
      "$",
      "#",
      "\n",
      "x_by_lua_block{",
      "[[",
      "--",
    );
    const property = fc.property(text, (input) => {
      try {
        return [...readStatements(input, "f")].every(({ words, end }) => words.length > 0 === (end !== "}"));
      } catch (error) {
        return error instanceof CertctlError && /f:\d+: /.test(error.message);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 3000 });
  });
});

test("Lua code is skipped, as the Lua module does", async () => {
  const nginx = createNginx({
    main: "load_module modules/ndk_http_module.so; load_module modules/ngx_http_lua_module.so;",
    http: `upstream not_by_lua_block { server 127.0.0.1:1; }
      server {
        listen 127.0.0.1:${await freePort()};
        set_by_lua_block $n { return #"}" .. '\\'}' }
        location / {
          content_by_lua_block {
            local t = { a = { "{" } } -- it's a }
            --[==[ ]] } ]==]
            ngx.say([[ " }
              ssl_certificate decoy; ]])
          }
        }
        server_name after.test;
      }`,
  });
  expect((await nginx.check()).code).toBe(0);
  const directives = readConfig(liveHost, nginx.config).directives;
  const line = readText(nginx.config).split("after.test")[0].split("\n").length;
  expect(named(directives, "ssl_certificate")).toEqual([]);
  expect(named(directives, "server_name")).toMatchObject([
    { args: ["after.test"], place: `${nginx.config}:${line}` },
  ]);
});

describe("includes", () => {
  test("are the files that nginx reads, in its order", async () => {
    const patterns = ["d/*.conf", "s/*/[!b]?.c", "e/[[:digit:]]*", "none/*", "link/../up.conf", "/dev/null"];
    const nginx = createNginx({ http: patterns.map((pattern) => `include ${pattern};`).join("\n") });
    const files = [
      "d/b.conf",
      "d/B.conf",
      "d/a b.conf",
      "d/.hidden.conf",
      "d/c.conf~",
      "d/é.conf",
      "e/1",
      "e/x",
    ];
    for (const file of [
      ...files,
      "s/x/a1.c",
      "s/x-y/a1.c",
      "s/x/b1.c",
      "deep/up.conf",
      "up.conf",
      "beside",
    ]) {
      writeFile(join(nginx.dir, file), `index "${file}";\r\n`);
    }
    writeFileSync(Buffer.from(`${nginx.dir}/d/\xe4.conf`, "latin1"), "# f\xfcr\nindex latin;", "latin1");
    writeFile(join(nginx.dir, "d/nested.conf"), "include beside;");
    mkdirSync(join(nginx.dir, "deep/er"));
    symlinkSync("deep/er", join(nginx.dir, "link"));

    const { stdout } = await runOk("nginx", ["-T", "-c", nginx.config]);
    const theirs = [...stdout.matchAll(/^index "?(.*?)"?;/gm)].map(([, name]) => name);
    expect(theirs).toHaveLength(10);
    expect(named(readConfig(liveHost, nginx.config).directives, "index").map(({ args }) => args[0])).toEqual(
      theirs,
    );
  });

  test("that multiply are refused", () => {
    const dir = scratch();
    for (let level = 0; level < 9; level++)
      writeFile(join(dir, `${level}`), `include ${level + 1};`.repeat(50));
    writeFile(join(dir, "9"), "include /dev/null;".repeat(1000));
    expect(() => readConfig(liveHost, join(dir, "0")).directives).toThrow(/over the limit of 100000 files/);
  });
});

test.each([
  ["a;\nb {\nc;", /:2: this "b" block is never closed/],
  ["a;\n}", /:2: unexpected "}"/],
  ["a {\nb }", /:2: unexpected "}"/],
  ["\n\na b", /:3: unexpected end of file/],
  ['a;\nb "c;\n', /:2: this quote is never closed/],
  ['a "b"c;', /:1: unexpected "c"/],
  ["a;;", /:1: unexpected ";"/],
  ["\ninit_by_lua_block { [[ }", /:2: this Lua block is never closed/],
  ["\ninclude gone.conf;", /:2: Cannot open .*gone.conf: no such file/],
  ["include *.conf;", /:1: .*nginx.conf includes itself/],
])("%j is refused with its place", (text, message) => {
  expect(() => read(text)).toThrow(
    expect.objectContaining({ code: "CONFIG_BROKEN", message: expect.stringMatching(message) }),
  );
});

test("an overdeep or oversized file is refused", () => {
  expect(() => read("a{".repeat(200))).toThrow(/nested over 100 deep/);
  const file = writeFile(join(scratch(), "nginx.conf"), "");
  truncateSync(file, 2 ** 32);
  expect(() => readConfig(liveHost, file).directives).toThrow(/over the limit of 64 MiB/);
});
