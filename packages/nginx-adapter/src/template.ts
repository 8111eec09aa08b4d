import { dirname, join } from "node:path";
import type { Host, Template } from "@certctl/core/adapter";
import { decodeText, invalidOption } from "@certctl/core/system";
import { statFile } from "./config/paths.ts";
import { renderConfig } from "./render.ts";

export const templateFor = (host: Host): Template => ({
  option: "dir",
  placeIn: (folder, name) => join(folder, name),
  placeOf: dirname,
  pathsAt: (folder) => ({ certificate: join(folder, "fullchain.pem"), key: join(folder, "privkey.pem") }),
  servesFolders: true,
  checkOptions({ pem, healthPath }) {
    if (pem || healthPath)
      throw invalidOption(
        "nginx takes neither --pem nor --health-path",
        "Use --dir. Its health checks are passive.",
      );
  },
  render: (site) => renderConfig(host, site),
});

/** A main file has an `events` block, or includes the file that has. */
export function recognises(host: Host, config: string): boolean {
  return (
    statFile(host, config) !== undefined &&
    /^[^#\n]*\b(events\s*\{|include\s[^;]*;)/m.test(decodeText(host.read(config)))
  );
}
