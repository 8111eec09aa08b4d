// Bundles the command and the library into dist/, with their types and the third-party notices.
import { chmodSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { writeDeclarations } from "./lib/declarations.mjs";
import { writeNotices } from "./lib/notices.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const dist = join(root, "dist");
const common = {
  absWorkingDir: root,
  bundle: true,
  platform: "node",
  target: "node20.19",
  format: "esm",
  splitting: true,
  outdir: dist,
  chunkNames: "chunks/[name]-[hash]",
  metafile: true,
  logLevel: "warning",
  external: ["pg-native"],
  // Bundled CommonJS still asks for Node's own modules with require().
  banner: {
    js: 'import { createRequire as __createRequire } from "node:module"; const require = __createRequire(import.meta.url);',
  },
};

rmSync(dist, { recursive: true, force: true });
const { metafile } = await build({
  ...common,
  entryPoints: { index: "packages/cli/src/index.ts", certctl: "packages/cli/src/main.ts" },
});
chmodSync(join(dist, "certctl.js"), 0o755);
writeDeclarations(join(root, "packages/cli/src/index.ts"), root, dist);
writeNotices(Object.keys(metafile.inputs), root, dist);
