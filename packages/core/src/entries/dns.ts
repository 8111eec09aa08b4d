// What it takes to implement a DNS provider.

export { solverFailed } from "../challenges/solvers/solver-step.ts";
export { isWithin, selfAndParents } from "../dns/spelling.ts";
export type * from "../seams/dns-provider.ts";
export { holdLock } from "../store/store.ts";
export { type Call, HttpClient, type Reply } from "../system/http.ts";
