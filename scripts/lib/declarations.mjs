import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";

const ts = createRequire(import.meta.url)("typescript");

/**
 * Writes index.d.ts and, under types/, the files that it reaches. They must all be in core's api/ folder,
 * so the published types can depend on nothing else: not on Node's, nor on a bundled library's.
 */
export function writeDeclarations(entry, root, dist) {
  const api = join(root, "packages/core/src/api");
  const queue = new Map([[entry, join(dist, "index.d.ts")]]);
  mkdirSync(join(dist, "types"));
  for (const [source, output] of queue) {
    const { outputText, diagnostics } = ts.transpileDeclaration(readFileSync(source, "utf8"), {
      fileName: source,
      reportDiagnostics: true,
    });
    if (diagnostics.length > 0)
      throw new Error(`${source}: ${ts.flattenDiagnosticMessageText(diagnostics[0].messageText, "\n")}`);
    const text = outputText.replace(/^((?:import|export) .* from )"(.*)";$/gm, (_, statement, specifier) => {
      const path = specifier.startsWith(".")
        ? join(dirname(source), specifier)
        : join(root, `${specifier.replace("@certctl/core", "packages/core/src")}.ts`);
      if (dirname(path) !== api)
        throw new Error(`The public types in ${source} reach ${specifier}, outside api/`);
      const name = basename(path, ".ts");
      queue.set(path, join(dist, "types", `${name}.d.ts`));
      return `${statement}"./${source === entry ? "types/" : ""}${name}.js";`;
    });
    writeFileSync(output, text);
  }
}
