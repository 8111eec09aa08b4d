// Usage: issue-many.mjs HOME COUNT WIDTH. Issues COUNT private certificates, WIDTH calls at a time.
import { openCertctl } from "../../dist/index.js";

const [home, count, width] = process.argv.slice(2);
const certctl = await openCertctl({ home });
await certctl.ca.init();
const names = Array.from({ length: Number(count) }, (_, index) => `h${index}.internal`).values();
await Promise.all(
  Array.from({ length: Number(width) }, async () => {
    for (const name of names) await certctl.issue({ names: [name] });
  }),
);
await certctl.close();
