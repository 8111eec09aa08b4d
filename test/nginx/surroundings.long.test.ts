// Edits of sites that share nginx with a control panel, a proxy hop or other sites' listeners. curl is the visitor.
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { failureOf } from "../harness/acme-site.ts";
import {
  freePort,
  freshName,
  listen,
  type Pebble,
  readText,
  run,
  scratch,
  snapshot,
  startPebble,
  writeFile,
} from "../harness/index.ts";
import { withCa } from "../harness/scenes/nginx-site.ts";
import {
  type Backdrop,
  type NginxSite,
  type Stage,
  stageSite,
  startBackdrop,
  type Terms,
} from "../harness/scenes/nginx-stage.ts";
import { applyPatch } from "../harness/scenes/nginx-visits.ts";

let pebble: Pebble;
let backdrop: Backdrop;
beforeAll(async () => {
  [pebble, backdrop] = await Promise.all([startPebble(), startBackdrop()]);
});

const staged = (files: NginxSite["files"], names?: NginxSite["names"]) =>
  stageSite({ files, names }, { pebble, backdrop });
const edit = (stage: Stage, more = {}) => stage.issue({ editConfig: true, ...more });
const orders = () => pebble.log().match(/Added order/g)?.length ?? 0;
const rewrite = (file: string, from: string | RegExp, to: string) =>
  writeFile(
    file,
    readText(file).replace(from, () => to),
  );
const plain = ({ v4, name, www }: Terms, more = "") =>
  `server { listen ${v4}; server_name ${name}; root ${www}; ${more} }\n`;

/** The page and the scheme on which a visitor ends. Without `trusts`, any certificate will do. */
async function get(
  stage: Stage,
  scheme: string,
  { path = "/", name = stage.names[0], address = "127.0.0.1", trusts = true } = {},
) {
  const ports = [stage.httpPort, stage.httpsPort];
  const { stdout } = await run("curl", [
    ...["-sL", "--noproxy", "*", "--max-redirs", 5, "-w", " %{scheme}"],
    ...(trusts ? ["--cacert", writeFile(join(scratch(), "root.pem"), pebble.rootPem)] : ["-k"]),
    ...ports.flatMap((port) => ["--resolve", `${name}:${port}:${address}`]),
    `${scheme}://${name}:${ports[Number(scheme === "https")]}${path}`,
  ]);
  return stdout.toLowerCase();
}

describe("beside a control panel's catch-all", () => {
  const panel = ({ tls4, pair }: Terms, body = "return 444;") =>
    `server { listen ${tls4} ssl default_server; server_name _; ${pair("panel")} ${body} }\n`;

  test.for([
    ["return 444;", ""],
    ["root WWW; deny all;", ""],
    ["return 200 panel;", "location = / { return 302 /index.html; }"],
  ])("with `%s`, the site gets files of its own", async ([body, more]) => {
    const stage = await staged((terms) => plain(terms, more) + panel(terms, body.replace("WWW", terms.www)));
    const files = snapshot(stage.pairs);
    expect((await failureOf(stage.issue())).hint).toContain("--edit-config");
    await edit(stage);
    expect([await get(stage, "http"), snapshot(stage.pairs)]).toEqual(["home https", files]);
  });

  test("on a port of its own, it keeps its files when the default HTTP site gets HTTPS", async () => {
    const tls4 = `127.0.0.1:${await freePort()}`;
    const stage = await staged(
      (terms) => plain({ ...terms, name: "_" }) + panel({ ...terms, tls4 }, "return 200 panel;"),
    );
    const files = snapshot(stage.pairs);
    await edit(stage);
    expect([await get(stage, "http"), snapshot(stage.pairs)]).toEqual(["home https", files]);
  });

  test("a generated site gets a patch, and is served once that is applied", async () => {
    const stage = await staged((terms) => `# Ansible managed\n${plain(terms)}${panel(terms)}`);
    const files = snapshot(stage.pairs);
    await applyPatch((await failureOf(edit(stage))).patch);
    await stage.issue();
    expect([await get(stage, "https"), snapshot(stage.pairs)]).toEqual(["home https", files]);
  });

  test("files that only the catch-all loads are not called served", async () => {
    const dir = scratch();
    const stage = await staged((terms) => plain(terms) + panel(terms));
    writeFile(join(dir, "fullchain.pem"), readText(join(stage.pairs, "panel.pem")));
    writeFile(join(dir, "privkey.pem"), readText(join(stage.pairs, "panel.key")), 0o600);
    rewrite(
      stage.file,
      /ssl_certificate .*\.key;/,
      `ssl_certificate ${dir}/fullchain.pem; ssl_certificate_key ${dir}/privkey.pem;`,
    );
    const { targets } = await stage.issue({ install: [{ ...stage.target, dir }] });
    expect(targets).toMatchObject([{ status: "unverified" }]);
    expect(stage.said.join()).toContain("reaches only the catch-all");
    expect(await get(stage, "https")).not.toContain("home");
  });

  test("a default site keeps a certificate that a CA issued for another name", async () => {
    const other = await withCa("panel.test");
    const dir = scratch();
    const { fullchain, key } = other.live("panel.test");
    const pair = `ssl_certificate ${writeFile(join(dir, "panel.crt"), readText(fullchain))}; ssl_certificate_key ${writeFile(join(dir, "panel.key"), readText(key))};`;
    const stage = await staged(
      ({ v4, tls4, www }) =>
        `server { listen ${v4}; listen ${tls4} ssl; server_name _; ${pair} root ${www}; }\n`,
    );
    const files = snapshot(dir);
    await edit(stage);
    expect([await get(stage, "http"), snapshot(dir)]).toEqual(["home https", files]);
  });

  test("a catch-all that has the same site is used as it is", async () => {
    const stage = await staged((terms) => plain(terms) + panel(terms, `root ${terms.www};`));
    const bytes = stage.bytes();
    await stage.issue();
    expect([await get(stage, "https"), stage.bytes()]).toEqual(["home https", bytes]);
  });
});

describe("a redirect that the configuration shows to be harmful never goes live", () => {
  const secure = ({ tls4, name, pair }: Terms, body: string) =>
    `server { listen ${tls4} ssl; server_name ${name}; ${pair("site")} ${body} }\n`;

  test("the TLS block fetches its pages from the HTTP block", async () => {
    const stage = await staged(
      (terms) =>
        plain(terms) +
        secure(terms, `location / { proxy_pass http://${terms.v4}; proxy_set_header Host $host; }`),
    );
    const bytes = stage.bytes();
    await edit(stage);
    expect([await get(stage, "http"), await get(stage, "https"), stage.bytes()]).toEqual([
      "home http",
      "home https",
      bytes,
    ]);

    const [, line] = /would loop.*add `(.*?)`/.exec(stage.said.join());
    rewrite(stage.file, "$host;", `$host; ${line}`);
    await edit(stage);
    expect(await get(stage, "http")).toBe("home https");
  });

  test("the TLS block lacks a location", async () => {
    const location = ({ www }: Terms) => `location /files/ { alias ${www}/static/; }`;
    const stage = await staged(
      (terms) => plain(terms, location(terms)) + secure(terms, `root ${terms.www}; #END\n`),
    );
    const path = "/files/app.css";
    await edit(stage);
    expect(stage.said.join()).toMatch(/not redirected.*lacks `location \/files\/`/);
    expect(await get(stage, "http", { path })).toBe("css http");

    rewrite(stage.file, "#END", location(stage));
    await edit(stage);
    expect(await get(stage, "http", { path })).toBe("css https");
  });
});

describe("an application that gets /.well-known/", () => {
  test.for([
    ["and all else", (app: string) => `location / { proxy_pass http://${app}; }`],
    ["alone", () => ""],
  ] as const)("%s keeps it, except for challenges", async ([, more]) => {
    const stage = await staged((terms) =>
      plain(terms, `location /.well-known/ { proxy_pass http://${terms.app}; } ${more(terms.app)}`),
    );
    const placed = orders();
    expect([(await failureOf(stage.issue())).message, orders()]).toEqual([
      expect.stringContaining("application"),
      placed,
    ]);
    await edit(stage);
    expect(await stage.certctl.renew({ force: true })).toMatchObject({ ok: true });
    expect(await get(stage, "http", { path: "/.well-known/matrix" })).toBe(
      "app: 127.0.0.1 /.well-known/matrix https",
    );
  });

  test("keeps its port though it is down during the edit", async () => {
    const port = await freePort();
    const stage = await staged((terms) =>
      plain(terms, `location /.well-known/ { proxy_pass http://127.0.0.1:${port}; }`),
    );
    await edit(stage);
    await listen(
      createServer((_, response) => response.end("up")),
      port,
    );
    expect(await stage.certctl.renew({ force: true })).toMatchObject({ ok: true });
    expect(await get(stage, "http", { path: "/.well-known/matrix" })).toBe("up https");
  });
});

describe("a site joins the listener of the other TLS sites", () => {
  const neighbour = ({ pair }: Terms, listen: string) =>
    `server { listen ${listen}; server_name neighbour.test; ${pair("neighbour")} return 200 neighbour; }\n`;

  async function behindPreread({ proxied = false, rules = "", passes = "default" } = {}) {
    const inner = `127.0.0.1:${await freePort()}`;
    const stage = await staged(
      (terms) => plain(terms, rules) + neighbour(terms, `${inner} ssl${proxied ? " proxy_protocol" : ""}`),
    );
    const stream = `stream { map $ssl_preread_server_name $to { ${passes} ${inner}; }
      server { listen ${stage.tls4}; ssl_preread on; proxy_pass $to; proxy_protocol ${proxied ? "on" : "off"}; } }`;
    await stage.machine.stop();
    rewrite(stage.machine.config, /^/, `load_module modules/ngx_stream_module.so;\n${stream}\n`);
    await stage.machine.start();
    return { stage, inner };
  }

  test("behind ssl_preread, and leaves it again", async () => {
    const { stage } = await behindPreread();
    const bytes = stage.bytes();
    await edit(stage);
    expect(await get(stage, "http")).toBe("home https");
    expect(await get(stage, "https", { name: "unknown.test", trusts: false })).toBe("neighbour https");
    await stage.certctl.uninstall(stage.name, "nginx", { editConfig: true });
    expect(stage.bytes()).toEqual(bytes);
  });

  test("when --https-port names the inner port, visitors are still sent to the outer one", async () => {
    const { stage, inner } = await behindPreread({ proxied: true });
    await edit(stage, { httpsPort: Number(inner.split(":")[1]) });
    expect(await get(stage, "http")).toBe("home https");
  });

  test("but not where its access rule would take every visitor for this host", async () => {
    const { stage } = await behindPreread({
      proxied: true,
      rules: "location /docs/ { allow 127.0.0.1; deny all; }",
    });
    const { message, hint } = await failureOf(edit(stage));
    expect(message).toMatch(/allow at .* would see this host's address/);
    rewrite(stage.file, "root", `${/`(.*)`/.exec(hint)[1]} root`);
    await edit(stage);
    expect(await get(stage, "http")).toBe("home https");
  });

  test("nor where ssl_preread sends its name elsewhere", async () => {
    const { stage } = await behindPreread({ passes: "neighbour.test" });
    expect((await failureOf(edit(stage))).message).toMatch(/with ssl_preread, and does not pass/);
  });

  test("on their one address, and is redirected only there", async () => {
    const stage = await staged(
      (terms) =>
        plain({ ...terms, v4: `${terms.httpPort}` }) + neighbour(terms, `127.0.0.2:${terms.httpsPort} ssl`),
    );
    await edit(stage);
    expect([await get(stage, "http", { address: "127.0.0.2" }), await get(stage, "http")]).toEqual([
      "home https",
      "home http",
    ]);
    expect(stage.said.join()).toContain("only on 127.0.0.2");
    const bytes = stage.bytes();
    await edit(stage);
    expect(stage.bytes()).toEqual(bytes);
  });
});

describe("a refusal names the true cause, and its hint works", () => {
  test("a listen that lacks ssl", async () => {
    const stage = await staged(
      ({
        v4,
        tls4,
        name,
        www,
        secure,
      }) => `server { listen ${v4}; server_name ${name}; return 301 ${secure}$request_uri; }
server { listen ${tls4}; # ssl;\n server_name ${name}; root ${www}; }\n`,
    );
    expect((await failureOf(edit(stage))).message).toMatch(/at .*site:2 lacks `ssl`/);
    const dir = scratch();
    rewrite(
      stage.file,
      "; # ssl;",
      ` ssl; ssl_certificate ${dir}/new.crt; ssl_certificate_key ${dir}/new.key;`,
    );
    await edit(stage);
    expect(await get(stage, "http")).toBe("home https");
  });

  test("a redirect to another port that keeps the scheme", async () => {
    const stage = await staged(
      ({ v4, name, app }) =>
        `server { listen ${v4}; server_name ${name}; return 301 $scheme://${name}:${app.split(":")[1]}$request_uri; }\n`,
    );
    expect((await failureOf(edit(stage))).message).toMatch(
      /return at .* on to http:\/\/[\w.-]+:\d+\. Over HTTPS it would lead to https:/,
    );
    rewrite(stage.file, "$scheme://", "http://");
    await stage.machine.reload();
    expect((await edit(stage)).targets).toMatchObject([{ status: "verified" }]);
  });
});

test.for(["", "server_names_hash_bucket_size 64;\n"])(
  "long names get room in nginx's hash until the last is uninstalled (%#)",
  async (setting) => {
    const names = [1, 2].map(() => `${"long".repeat(10)}.${freshName()}`);
    // Alone on an address, a name is in no hash table.
    const stage = await staged(
      (
        terms,
      ) => `${setting}${names.map((name, index) => plain({ ...terms, name, v4: `127.0.0.${index + 1}:${terms.httpPort}` })).join("")}
server { listen ${terms.httpsPort} ssl; server_name neighbour.test; ${terms.pair("neighbour")} return 200 neighbour; }\n`,
    );
    const [bytes, { cli, httpsPort, target }] = [stage.bytes(), stage];
    await cli.ok("ca", "init");
    const certificates = names.map((name) => ({
      names: [name],
      editConfig: true,
      httpsPort,
      install: [target],
    }));
    await cli.ok("apply", writeFile(join(scratch(), "certs.json"), JSON.stringify({ certificates })));
    const visit = (index: number) =>
      get(stage, "http", { name: names[index], address: `127.0.0.${index + 1}`, trusts: false });
    expect([await visit(0), await visit(1)]).toEqual(["home https", "home https"]);
    expect(readText(join(stage.etc, "error.log")).match(/SIGHUP\) received/g)).toHaveLength(1);

    await stage.certctl.uninstall(names[0], "nginx", { editConfig: true });
    expect([await visit(0), await visit(1)]).toEqual(["home http", "home https"]);
    await stage.certctl.uninstall(names[1], "nginx", { editConfig: true });
    expect(stage.bytes()).toEqual(bytes);
  },
);
