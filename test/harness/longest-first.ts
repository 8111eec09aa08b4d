import { basename } from "node:path";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/** A fresh clone has no timings for vitest to go by, and the longest files are among the smallest. */
const LONGEST = [
  "generated-edits",
  "generated",
  "faults",
  "fault-pairs",
  "edit",
  "crash",
  "package",
  "stalls",
  "batch",
  "years",
  "servers",
  "disk",
  "scenarios",
  "signer",
  "install",
  "issue",
  "revocation",
  "surface",
];

/** Starts the long files first, so that no core is left idle at the end. */
export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification) => {
      const index = LONGEST.indexOf(basename(moduleId).replace(/(\.long)?\.test\.ts$/, ""));
      return index < 0 ? LONGEST.length : index;
    };
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}
