// Types each recipe as it is written, and then looks at the servers as a client would.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { beforeAll, expect, test } from "vitest";
import { defer, httpsRequest, listen, startPebble } from "../harness/index.ts";
import { docsHost } from "../harness/scenes/docs-host.ts";
import { blocksOf, page, sectionsOf } from "../harness/scenes/docs-markdown.ts";

const SECTIONS = sectionsOf(page("docs/recipes.md"));

let pebble;
beforeAll(async () => {
  pebble = await startPebble();
});

async function startBackends(host, port = 8080, create = createServer) {
  for (const address of [`10.0.0.1:${port}`, `10.0.0.2:${port}`]) {
    const server = create((_, response) => response.end(address));
    await listen(server, host.portOf(address));
  }
}

async function expectBothBackends(host, trust, port = 8080) {
  const request = async () => (await httpsRequest(host.httpsPort, trust)).body;
  expect([await request(), await request()].sort()).toEqual([`10.0.0.1:${port}`, `10.0.0.2:${port}`]);
}

function filesIn(host, dir) {
  const [ca, key, cert] = ["ca", "privkey", "fullchain"].map((name) =>
    readFileSync(host.path(`${dir}/${name}.pem`)),
  );
  return { ca, key, cert };
}

/** By heading. `next` runs the recipe's next block. */
const RECIPES = {
  async "nginx with a self-signed certificate"(host, next) {
    await next();
    const ca = host.path("/etc/nginx/tls/app/fullchain.pem");
    await expectBothBackends(host, { servername: "app.internal", ca });
  },

  async "nginx with Let's Encrypt, from no certificate"(host, next) {
    await next();
    await expectBothBackends(host, { servername: "example.com", ca: pebble.rootPem });
  },

  async "Standalone, stopping nginx meanwhile"(host, next) {
    await next();
    const trust = { servername: "example.com", ca: pebble.rootPem };
    const first = await httpsRequest(host.httpsPort, trust);
    await host.sh("certctl renew --force");
    expect((await httpsRequest(host.httpsPort, trust)).serial).not.toBe(first.serial);
    expect(host.serviceCalls).toEqual(["stop nginx", "start nginx", "stop nginx", "start nginx"]);
  },

  async "gRPC with mTLS on both hops"(host, next) {
    await next();
    const [method, encode, decode] = ["/test.Echo/Who", (text) => Buffer.from(text), String];
    const backend = new grpc.Server();
    defer(() => backend.forceShutdown());
    const who = (call, reply) => {
      const peer = call.getAuthContext().sslPeerCertificate.subject.CN;
      reply(null, `${call.metadata.get("x-client-subject")} through ${peer}`);
    };
    backend.register(method, who, encode, decode, "unary");
    const own = filesIn(host, "/srv/backend/tls");
    await promisify(backend.bindAsync.bind(backend))(
      `127.0.0.1:${host.portOf("10.0.0.1:50051")}`,
      grpc.ServerCredentials.createSsl(own.ca, [{ private_key: own.key, cert_chain: own.cert }], true),
    );

    await next();
    const { ca, key, cert } = filesIn(host, "/srv/billing/tls");
    const options = { "grpc.ssl_target_name_override": "grpc.internal", "grpc.enable_http_proxy": 0 };
    function call(...identity) {
      const credentials = grpc.credentials.createSsl(ca, ...identity);
      const client = new grpc.Client(`127.0.0.1:${host.httpsPort}`, credentials, options);
      defer(() => client.close());
      return promisify(client.makeUnaryRequest.bind(client))(method, encode, decode, "hello");
    }
    expect(await call(key, cert)).toBe("CN=billing through proxy");
    await expect(call()).rejects.toThrow(/400/);
  },

  async "HAProxy with Let's Encrypt and verified backends"(host, next) {
    await host.haproxy.start();
    await next();
    await startBackends(host, 8443, (answer) => createTlsServer(filesIn(host, "/srv/backend/tls"), answer));
    await next();
    const reloads = host.haproxy.reloads();
    await host.sh("certctl renew --force example.com");
    await expectBothBackends(host, { servername: "example.com", ca: pebble.rootPem }, 8443);
    expect(host.haproxy.reloads()).toBe(reloads);
  },

  async "Rotating under load"(host, next) {
    await next();
    const trust = { servername: "api.internal", ca: (await host.sh("certctl ca export")).stdout };
    const answers = [];
    let rotating = true;
    const load = (async () => {
      while (rotating) {
        answers.push(await httpsRequest(host.httpsPort, trust).catch((error) => error));
        await sleep(5);
      }
    })();
    await next().finally(() => {
      rotating = false;
      return load;
    });
    expect(answers.filter(({ status }) => status !== 200)).toEqual([]);
    expect(new Set(answers.map(({ serial }) => serial)).size).toBeGreaterThan(1);
  },

  async "A team's mTLS, with revocation"(host, next) {
    await next();
    await next();
    async function statusOf(person) {
      const pem = person && host.path(`/root/${person}.pem`);
      const client = { servername: "wiki.internal", ca: host.path("/root/root.pem"), cert: pem, key: pem };
      return (await httpsRequest(host.httpsPort, client)).status;
    }
    expect([await statusOf("alice"), await statusOf("bob"), await statusOf()]).toEqual([200, 200, 400]);
    await next();
    expect([await statusOf("alice"), await statusOf("bob")]).toEqual([400, 200]);
  },
};

test("every recipe has its check here", () => {
  expect([...SECTIONS.keys()]).toEqual(["", ...Object.keys(RECIPES)]);
});

test.for(Object.keys(RECIPES))("%s", async (title) => {
  const host = await docsHost(pebble);
  await Promise.all([startBackends(host), host.nginx.start()]);
  const blocks = blocksOf(SECTIONS.get(title), "sh");
  await RECIPES[title](host, () => host.sh(blocks.shift()));
  expect(blocks, "blocks that were never run").toEqual([]);

  for (const lastStep of blocksOf(SECTIONS.get(""), "sh")) await host.sh(lastStep);
  expect(host.crontab.read()).toContain(host.path("/var/lib/certctl"));
});
