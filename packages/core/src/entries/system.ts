// Processes, files, time and the wording of errors, for the packages around core.
export { modeAfter, PRIVATE, PUBLIC, replaceFile } from "../store/durable.ts";
export { type Address, checkPort, formatAddress } from "../system/address.ts";
export { limiter } from "../system/concurrency.ts";
export {
  amend,
  deniedToUs,
  errnoOf,
  fileError,
  invalidOption,
  messageOf,
  throwIfAborted,
  toCertctlError,
  unlessMissing,
} from "../system/failure.ts";
export { readInput, readSecretFile } from "../system/input.ts";
export { findProgram, lastWords, type RunResult, runProgram, shellQuote } from "../system/process.ts";
export { plural } from "../system/spelling.ts";
export { decodeText, toBytes } from "../system/text.ts";
export { describeDuration, describeTime, MINUTE, SECOND, sleep, steadyNow, waitFor } from "../system/time.ts";
export { VERSION } from "../system/version.ts";
