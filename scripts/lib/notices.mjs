import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Collects the licence of every package that has code in the bundle. */
export function writeNotices(inputs, root, dist) {
  const folders = new Set(
    inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  const notices = [...folders].map((folder) => {
    const read = (file) => readFileSync(join(root, folder, file), "utf8");
    const { name, version, license } = JSON.parse(read("package.json"));
    const files = readdirSync(join(root, folder));
    const own = files.find((file) => /^(licen[sc]e|copying)/i.test(file));
    // A few packages carry their licence only at the end of their README.
    const text = own
      ? read(own)
      : /^#+ licen[sc]e[\s\S]*/im.exec(read(files.find((file) => /^readme/i.test(file))))?.[0];
    if (!text) throw new Error(`${name} is bundled, but its licence text was not found`);
    return `${name} ${version} (${license})\n\n${text.trim()}\n`;
  });
  const rule = `\n${"-".repeat(79)}\n`;
  writeFileSync(
    join(dist, "THIRD-PARTY-NOTICES.txt"),
    ["certctl bundles the following packages.\n", ...notices.sort()].join(rule),
  );
}
