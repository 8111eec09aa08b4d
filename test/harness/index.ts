// Real servers and outside judges for the tests. Whatever a test starts here ends with that test;
// whatever `beforeAll` starts ends with the file.
export * from "./certctl.ts";
export * from "./cleanup.ts";
export * from "./haproxy.ts";
export * from "./judges.ts";
export * from "./keys.ts";
export * from "./nginx.ts";
export * from "./pebble.ts";
export * from "./ports.ts";
export * from "./postgres.ts";
export * from "./process.ts";
export * from "./scratch.ts";
export * from "./tls.ts";
export * from "./wait.ts";
