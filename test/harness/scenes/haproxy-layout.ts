import { createServer } from "node:http";
import { join } from "node:path";
import {
  createHaproxy,
  freePorts,
  haproxyConfig,
  listen,
  opensslCertificate,
  readText,
  run,
  scratch,
  writeFile,
} from "../index.ts";
import { withCa } from "./nginx-site.ts";

/**
 * A running HAProxy in front of an application that answers with its path. In `body` and `files`, HTTP, HTTPS, INNER and
 * APP stand for ports, and `~` for HAProxy's folder. That holds `a.pem` for a.test, and `old.pem` for old.test.
 */
export async function haproxyLayout(body: string, files: Record<string, string> = {}) {
  const dir = scratch();
  const [certctl, [http, https, inner], app, a, old] = await Promise.all([
    withCa(),
    freePorts(3),
    listen(createServer((request, response) => response.end(`app ${request.url}`))),
    opensslCertificate(["a.test"]),
    opensslCertificate(["old.test"]),
  ]);
  const ports = { HTTP: http, HTTPS: https, INNER: inner, APP: app };
  const expand = (text: string) =>
    text.replaceAll("~", dir).replace(/(?<=[:-])(HTTPS?|INNER|APP)\b/g, (word) => String(ports[word]));
  for (const [name, text] of Object.entries({
    "a.pem": readText(a.combined),
    "old.pem": readText(old.combined),
  }))
    writeFile(join(dir, name), text, 0o600);
  for (const [name, text] of Object.entries(files)) writeFile(join(dir, name), expand(text));
  const text = haproxyConfig(dir, { body: expand(`${body}\nbackend app\n  server app 127.0.0.1:APP`) });
  const haproxy = createHaproxy({ dir, text });
  await haproxy.start();
  const ca = writeFile(join(dir, "ca.crt"), (await certctl.ok("ca", "export")).stdout);

  /** The scheme on which curl ends, and the page. */
  async function visit(url: string, { address = "127.0.0.1", trust = ca } = {}) {
    const flags = [
      "-sL",
      "--noproxy",
      "*",
      "--cacert",
      trust,
      "--connect-to",
      `::${address}:`,
      "-w",
      " over %{scheme}",
    ];
    const { code, stdout } = await run("curl", [...flags, expand(url)]);
    return code === 0 ? stdout.toLowerCase() : `curl exited with ${code}`;
  }
  const target = ["--haproxy", "--config", haproxy.config, "--https-port", https];
  return {
    certctl,
    haproxy,
    http,
    https,
    inner,
    a,
    old,
    visit,
    isUntouched: () => readText(haproxy.config) === text,
    issue: (name: string, ...more: string[]) => certctl.run("issue", name, ...target, ...more),
  };
}
