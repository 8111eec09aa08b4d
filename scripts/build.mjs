// Bundles the command and the library into dist/, with their types and the third-party notices.
//
// Start-up time shapes the output. Each `import()` becomes a file that is read only when it is needed, what
// nearly every command needs is one file, and all are CommonJS, which Node loads faster than ES modules.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { build, transform } from "esbuild";
import { writeApplySchema } from "./lib/apply-schema.mjs";
import { writeNotices } from "./lib/notices.mjs";
import { REPOSITORY } from "./lib/programs.mjs";

const dist = join(REPOSITORY, "dist");
const library = join(REPOSITORY, "packages/cli/src/index.ts");
const main = join(dirname(library), "main.ts");
const COMMON = [library, join(REPOSITORY, "packages/core/src/operations/issue.ts")];

/** esbuild groups modules by the entry points that reach them, so every entry point is made to reach these. */
const shareCommon = {
  name: "share-common",
  setup({ onResolve, onLoad, resolve }) {
    onResolve({ filter: /\.ts$|^@certctl\// }, async ({ path, kind, resolveDir }) => {
      // The command's first file is left out, so that `--version` loads none of it.
      if ((kind !== "dynamic-import" && kind !== "entry-point") || path === main) return undefined;
      const found = await resolve(path, { kind: "import-statement", resolveDir });
      return { errors: found.errors, path: found.path.slice(REPOSITORY.length), namespace: "entry" };
    });
    onLoad({ filter: /./, namespace: "entry" }, ({ path }) => ({
      contents: `${COMMON.map((file) => `import ${JSON.stringify(file)};`).join("")} export * from ${JSON.stringify(join(REPOSITORY, path))};`,
      resolveDir: REPOSITORY,
    }));
  },
};

const { metafile, outputFiles } = await build({
  absWorkingDir: REPOSITORY,
  entryPoints: { library, command: main },
  outdir: join(dist, "lib"),
  outExtension: { ".js": ".cjs" },
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  define: { "import.meta.dirname": "__dirname", "import.meta.url": "__fileUrl" },
  external: ["pg-native"],
  plugins: [shareCommon],
  metafile: true,
  write: false,
  logLevel: "warning",
});

rmSync(dist, { recursive: true, force: true });
mkdirSync(join(dist, "lib"), { recursive: true });
// esbuild splits only ES modules, so CommonJS is a second step. Names are kept, for stack traces.
for (const { path, text } of outputFiles) {
  const { code } = await transform(text, {
    format: "cjs",
    banner: '"use strict"; const __fileUrl = require("node:url").pathToFileURL(__filename).href;',
    supported: { "dynamic-import": false },
    minifyWhitespace: true,
    lineLimit: 120,
  });
  writeFileSync(path, code);
}
const { exports } = Object.entries(metafile.outputs).find(([path]) => path.endsWith("/library.cjs"))[1];
writeFileSync(
  join(dist, "index.js"),
  `import library from "./lib/library.cjs";\nexport const { ${exports.join(", ")} } = library;\n`,
);
writeFileSync(join(dist, "certctl.cjs"), '#!/usr/bin/env node\nrequire("./lib/command.cjs");\n', {
  mode: 0o755,
});
// Loading TypeScript is most of the build's time, and only the tests of the release need its output.
if (!process.argv.includes("--no-types"))
  (await import("./lib/declarations.mjs")).writeDeclarations(library, REPOSITORY, dist);
await writeApplySchema(REPOSITORY, dist);
writeNotices(Object.keys(metafile.inputs), REPOSITORY, dist);
