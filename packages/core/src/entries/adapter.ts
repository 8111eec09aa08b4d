// What it takes to implement an `Adapter`.
export { describeListener } from "../deploy/listener.ts";
export { isGlob } from "../host/glob.ts";
export type * from "../host/host.ts";
export { liveHost } from "../host/live.ts";
export { type AddressFamily, reachWildcard } from "../host/network.ts";
export {
  accountOf,
  arrangerOf,
  asUser,
  authorOf,
  describeUser,
  isTrustedUser,
  listenerAt,
  processesOf,
  squatterOn,
  type UserProcess,
  vouchesFor,
} from "../host/trust.ts";
export type * from "../seams/adapter.ts";
export type * from "../seams/edit.ts";
export type * from "../seams/gate.ts";
export type * from "../seams/site.ts";
export type { ProcessEntry } from "../system/process-table.ts";
