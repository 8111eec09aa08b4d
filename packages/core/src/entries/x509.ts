// What other packages need to know of names and certificate files.
export { alpnServerName, covers, ipFromBytes, ipToBytes, kindOf, serverNameFor } from "../x509/names.ts";
export { type Contents, readContents } from "../x509/reader.ts";
