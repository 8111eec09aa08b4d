import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { expect, test } from "vitest";
import { scratch, writeFile } from "../../../test/harness/index.ts";
import { readLayout } from "./config/sites.ts";
import { UsageIndex } from "./usage.ts";

const OURS = "ssl_certificate ours.pem;";
const THEIRS = "ssl_certificate theirs.pem;";

function usage(http, names = ["a.test"], dir = scratch()) {
  const file = writeFile(join(dir, "nginx.conf"), `http {\n${http}\n}`);
  return new UsageIndex(readLayout(liveHost, file)).of(
    { name: "site", names, keyType: "p256", forServers: true },
    [{ path: join(dir, "ours.pem"), role: "fullchain" }],
  );
}

test("every TLS socket of the site, with options that other blocks gave it", () => {
  const listens = ["*:443", "[0::1]:444 ssl", "unix:/run/a.sock ssl", "443 quic", "80"];
  expect(
    usage(`server { listen 443 ssl proxy_protocol; ${THEIRS} }
      server { ${listens.map((listen) => `listen ${listen};`).join("")} server_name a.test; ${OURS} }`),
  ).toMatchObject({
    listeners: [
      { address: { host: "127.0.0.1", port: 443 }, serverName: "a.test", proxyProtocol: true },
      { address: { host: "::1", port: 444 }, serverName: "a.test", proxyProtocol: false },
      { address: { path: "/run/a.sock" }, serverName: "a.test", proxyProtocol: false },
    ],
    sites: [["a.test"]],
  });
});

test("each site gets an SNI that selects it", () => {
  const { listeners, sites } = usage(
    `${OURS}
    server { listen 443 ssl; server_name _; }
    server { listen 443; server_name a.test; ${THEIRS} }
    server { listen 443; server_name *.a.test; }
    server { listen 443; server_name other.test; }
    server { listen 443; server_name refused.test; ssl_reject_handshake on; }
    server { listen 80; server_name plain.test; }`,
    ["a.test", "www.a.test"],
  );
  expect(listeners.map(({ serverName }) => serverName)).toEqual(["_", "www.a.test", "other.test"]);
  expect(sites).toEqual([["*.a.test", "www.a.test"], ["other.test"]]);
});

test("a path that is a link to our file counts as ours", () => {
  const dir = scratch();
  symlinkSync("ours.pem", join(dir, "theirs.pem"));
  const { sites } = usage(`server { listen 443 ssl; server_name b.test; ${THEIRS} }`, ["a.test"], dir);
  expect(sites).toEqual([["b.test"]]);
});

test("a site of that name with another path is probed, with a hint", () => {
  expect(usage(`server { listen 443 ssl; server_name a.test; ${THEIRS} }`)).toMatchObject({
    listeners: [{ serverName: "a.test" }],
    kind: "other-files",
    sites: [],
    hint: expect.stringMatching(/theirs.pem .*nginx.conf:2.*Point it at .*ours.pem/),
  });
});

test("a QUIC block that pairs our certificate with another key is a fault", () => {
  const file = writeFile(
    join(scratch(), "nginx.conf"),
    "http { server { listen 443 quic; ssl_certificate /ours.pem; ssl_certificate_key /other.key; } }",
  );
  const { restartFault } = new UsageIndex(readLayout(liveHost, file)).of(
    { name: "site", names: ["a.test"], keyType: "p256", forServers: true },
    [
      { path: "/ours.pem", role: "fullchain" },
      { path: "/ours.key", role: "key" },
    ],
  );
  expect(restartFault?.message).toMatch(/other.key .*which is not its key/);
});

test("STARTTLS shows our file unseen, and another block's file for our name is watched", () => {
  const block = (files) => `server { listen 587; server_name a.test; starttls on; ${files} }`;
  // The first brace closes the `http` block, and the last is left to `usage`.
  expect(usage(`} mail { ${block(OURS)} ${block(THEIRS).replace("587", "143")}`)).toMatchObject({
    unverifiable: expect.stringContaining("only after STARTTLS"),
    unseen: [{ name: "a.test", file: expect.stringMatching(/theirs.pem$/) }],
  });
});

test.each([
  [`server { listen 443 ssl; ${THEIRS} }`, /no ssl_certificate .* names .*ours.pem/],
  [`server { listen 443 quic; ${OURS} }`, /no TLS listener/],
  [
    `server { listen 443 ssl; server_name a.test; ${THEIRS} location / { grpc_${OURS} } }`,
    /only to its backends/,
  ],
  [`server { listen 443 ssl; ${THEIRS} } server { listen 443; server_name 10.0.0.1; ${OURS} }`, /no SNI/],
])("what no handshake can show is unverifiable (%#)", (http, reason) => {
  expect(usage(http)).toMatchObject({ listeners: [], unverifiable: expect.stringMatching(reason) });
});
