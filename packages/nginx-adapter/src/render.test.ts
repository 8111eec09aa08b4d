import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { expect, test } from "vitest";
import {
  createNginx,
  freePorts,
  opensslCertificate,
  run,
  scratch,
  writeFile,
} from "../../../test/harness/index.ts";
import { descendants } from "./config/directives.ts";
import { readConfig } from "./config/read.ts";
import { renderConfig } from "./render.ts";

async function siteConfig(more = {}) {
  const [{ cert, key }, [httpPort, httpsPort]] = await Promise.all([opensslCertificate(), freePorts(2)]);
  const files = { certificate: cert, key };
  const base = { name: "a.test", names: ["a.test"], listen: "127.0.0.1", challenge: { webroot: "/www" } };
  return { ...base, files, httpPort, httpsPort, upstreams: [], ...more };
}

test.each([false, true])(
  "nginx takes every option at once, included beside another site (gRPC %s)",
  async (grpc) => {
    const other = await siteConfig({
      name: "b.test",
      names: ["b.test"],
      upstreams: [{ host: "::1", port: 1 }],
    });
    const { files } = other;
    const site = {
      ...other,
      name: "a.test",
      names: ["*.a.test", "::1", "10.0.0.1", `${"long.".repeat(48)}test`],
      challenge: { host: "127.0.0.1", port: 8402 },
      sticky: true,
      grpc,
      clientCa: files.certificate,
      upstreamTls: { ca: files.certificate, serverName: "backend.test", client: files },
    };
    const { code, output } = await createNginx({
      http: renderConfig(liveHost, other) + renderConfig(liveHost, site),
    }).check();
    expect(output).not.toMatch(/\[(warn|emerg)\]/);
    expect(code).toBe(0);
  },
);

test("an awkward path stays one path", async () => {
  const site = await siteConfig();
  const runDir = join(scratch(), `a b;{"'#}\\n é`);
  const certificate = writeFile(join(runDir, "cert\\"), "");
  copyFileSync(site.files.certificate, certificate);
  const text = renderConfig(liveHost, { ...site, runDir, files: { ...site.files, certificate } });
  const file = writeFile(join(scratch(), "nginx.conf"), text);

  expect((await run("nginx", ["-t", "-c", file])).output).toContain("test is successful");
  expect(
    [...descendants(readConfig(liveHost, file).directives)].find(({ name }) => name === "ssl_certificate")
      .args,
  ).toEqual([certificate]);
});

test.each([
  { challenge: { webroot: "/www/$host" } },
  { runDir: "/run/a\nb" },
  { healthPath: "/health" },
  { upstreams: [{ host: "10.0.0.1", port: 1 }], upstreamTls: { ca: "/ca.pem", serverName: "10.0.0.1" } },
])("what nginx cannot do is refused: %j", async (more) => {
  const site = await siteConfig(more);
  expect(() => renderConfig(liveHost, site)).toThrow(expect.objectContaining({ code: "INVALID_OPTION" }));
});
