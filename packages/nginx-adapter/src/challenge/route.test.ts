import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { expect, test } from "vitest";
import { freePort, runOk, scratch, startNginx, writeFile } from "../../../../test/harness/index.ts";
import { readLayout } from "../config/sites.ts";
import { findRoute } from "./route.ts";

const FOLDER = "/.well-known/acme-challenge/";
const SECURE = "server { listen 443 ssl; server_name a.test www.a.test; root /secure; }";

function route(http, names = ["a.test"]) {
  const file = writeFile(join(scratch(), "nginx.conf"), `http {\n${http}\n}`);
  return findRoute(readLayout(liveHost, file), names, "/prefix");
}
const plain = (body) => `server { listen 80; server_name a.test; ${body} }`;

test("nginx serves a challenge from each webroot that is found", async () => {
  const [dir, port] = [scratch(), await freePort()];
  const bodies = [
    "",
    `root ${dir}/server; location / { try_files $uri /index.html; }`,
    `location / { return 404; } location /.well-known { root ${dir}/longest; }`,
    `location ${FOLDER} { root ${dir}/prefix; } location ~* ACME { root ${dir}/pattern; }`,
    `location ~ /\\. { deny all; } location ^~${FOLDER} { root ${dir}/guarded/; }`,
    `location /.well-known/ { root ${dir}/outer; location ${FOLDER} { allow all; } } deny all;`,
    `location ${FOLDER} { alias ${dir}/alias${FOLDER}; }`,
    `location ~ ^/\\.well-known/(.*)$ { alias ${dir}/captured/.well-known/$1; }`,
    `if ($request_uri !~ ^/.well-known) { return 301 https://$host$request_uri; } root ${dir}/if;`,
  ];
  const names = bodies.map((_, index) => `s${index}.test`);
  const servers = bodies.map(
    (body, index) => `server { listen 127.0.0.1:${port}; server_name ${names[index]}; ${body} }`,
  );
  const nginx = await startNginx({ http: `root ${dir}/inherited; ${servers.join("\n")}` });

  const { webroots } = findRoute(readLayout(liveHost, nginx.config), names, dir);
  for (const name of names) {
    writeFile(join(webroots[name], FOLDER, name), name);
    const { stdout } = await runOk("curl", [
      "-sH",
      `Host: ${name}`,
      `http://127.0.0.1:${port}${FOLDER}${name}`,
    ]);
    expect(stdout).toBe(name);
  }
});

test.each([
  [plain(""), "/prefix/html"],
  [plain("root www;"), "/prefix/www"],
  [plain("root /www/$host;"), "/www/a.test"],
  ["server { listen 80; root /first; } server { listen 80 default_server; root /default; }", "/default"],
  [`server { listen 8080; server_name a.test; root /inner; } ${plain("root /outer;")}`, "/outer"],
  [plain(`return 301 https://$host$request_uri; location ${FOLDER} { root /dead; }`) + SECURE, "/secure"],
  [plain("if ($host = a.test) { return 301 https://$host$request_uri; } return 404;") + SECURE, "/secure"],
  [plain("location / { rewrite ^(.*)$ https://www.a.test$1 permanent; }") + SECURE, "/secure"],
])("the webroot of %s", (http, webroot) => {
  expect(route(http)).toEqual({ type: "webroot", webroots: { "a.test": webroot } });
});

test("an alias may lead to a folder that holds the tokens itself", () => {
  const flat = { type: "webroot", webroots: { "a.test": "/flat" }, flat: ["a.test"] };
  expect(route(plain(`location ${FOLDER} { alias /flat/; }`))).toEqual(flat);
});

test("a challenge location that proxies to loopback means standalone", () => {
  const standalone = { type: "standalone", address: "127.0.0.1", port: 8402 };
  expect(route(plain(`location ${FOLDER} { proxy_pass http://localhost:8402; }`))).toEqual(standalone);
  const upstream = "upstream acme { server 127.0.0.1:8402; }";
  expect(route(upstream + plain(`location ${FOLDER} { proxy_pass http://acme; }`))).toEqual(standalone);
});

test.each([
  [SECURE, /takes plain HTTP/],
  [
    plain("location / { proxy_pass http://127.0.0.1:3000; }"),
    /proxy_pass at .*:2 hands it to the application/,
  ],
  [plain(`location ${FOLDER} { proxy_pass http://10.0.0.1; }`), /does not lead to a loopback port/],
  [plain(`location ${FOLDER} { root /a; } location ~ /\\. { deny all; }`), /deny at .* keeps the CA out/],
  [plain("auth_basic staff;"), /auth_basic/],
  [plain("root /www/$cookie_site;"), /not a fixed path/],
  [plain("return 301 https://$host/;") + SECURE, /answers instead of the file/],
  [plain("return 301 https://b.test$request_uri;") + SECURE, /not served here/],
  [plain("return 301 http://$host$request_uri;"), /in a loop/],
])("no route through %s", (http, message) => {
  expect(() => route(http)).toThrow(
    expect.objectContaining({
      code: "CONFIG_UNCLEAR",
      message: expect.stringMatching(message),
      hint: expect.stringContaining("--edit-config"),
    }),
  );
});
