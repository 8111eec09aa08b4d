import { join } from "node:path";
import { expect, test } from "vitest";
import { scratch, writeFile } from "../../../../../test/harness/scratch.ts";
import { liveHost } from "../../host/live.ts";
import { objectionTo } from "./changes.ts";

function objection(header: string): string | undefined {
  const path = writeFile(join(scratch(), "site.conf"), `${header}\nserver {}\n`);
  return objectionTo(liveHost, [{ path, before: liveHost.read(path).toString("latin1"), after: "" }]);
}

test.each([
  "# Automaticaly generated, dont edit manually.",
  "# Automatically generated configuration.",
  "# Auto generated file",
  "## Don’t edit this file",
  "#DO NOT MANUALLY EDIT",
  "# This file should not be modified",
  "# This is a generated file",
  "# Manual changes may be lost",
  "# This file is maintained by Puppet",
])("a file that says %s is another tool's", (header) => {
  expect(objection(header)).toContain("is written by another tool");
});

test.each([
  "# generated 2024-05-01, Mozilla Guideline v5.7, nginx 1.24, intermediate configuration",
  "# FORGE CONFIG (DO NOT REMOVE!)",
  "# managed by Certbot",
  "# Maintained by the web team. Edit as needed, and don't forget to reload.",
])("a file that says %s may be edited", (header) => {
  expect(objection(header)).toBeUndefined();
});
