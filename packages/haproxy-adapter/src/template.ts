import { join } from "node:path";
import type { Host, Template } from "@certctl/core/adapter";
import { decodeText, invalidOption } from "@certctl/core/system";
import { renderConfig } from "./render.ts";

const SECTION_HEADING = /^[ \t]*(global|defaults|(frontend|backend|listen)[ \t]+[\w.:-]+)[ \t]*(#.*)?$/m;

export const template: Template = {
  option: "pem",
  placeIn: (folder, name) => join(folder, `${name}.pem`),
  placeOf: (certificate) => certificate,
  pathsAt: (pem) => ({ certificate: pem, key: pem }),
  servesFolders: false,
  checkOptions({ webroot, dir }) {
    if (webroot || dir)
      throw invalidOption("HAProxy takes neither --webroot nor --dir", "Use --challenge-port and --pem.");
  },
  render: renderConfig,
};

/** `-f` also takes a folder. */
export function recognises(host: Host, config: string): boolean {
  return host.stat(config)?.isDirectory() || SECTION_HEADING.test(decodeText(host.read(config)));
}
