import { createRequire } from "node:module";
import { LIBRARY } from "./certctl.ts";

/** The built library, loaded by Node itself: through vitest, each of its lazy imports costs milliseconds. */
export const { openCertctl }: typeof import("../../packages/cli/src/index.ts") = createRequire(
  import.meta.url,
)(LIBRARY);
