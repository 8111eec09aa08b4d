import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { beforeAll, describe, expect, test } from "vitest";
import { opensslCertificate, readText, scratch, writeFile } from "../../../test/harness/index.ts";
import { haproxyAdapter } from "./adapter.ts";

const pem = {};

beforeAll(async () => {
  const wanted = {
    a: [["a.test"]],
    aRsa: [["a.test"], "rsa2048"],
    b: [["b.test"]],
    ab: [["a.test", "b.test"]],
    wild: [["*.a.test"]],
    localhost: [["localhost"]],
  };
  for (const [name, args] of Object.entries(wanted)) {
    const { combined, cert } = await opensslCertificate(...args);
    pem[name] = readText(combined);
    pem[`${name}WithoutKey`] = readText(cert);
  }
});

const outline = (more) => ({ name: "a.test", names: ["a.test"], keyType: "p256", forServers: true, ...more });

/** Files are given as keys of `pem`, or as text. `~` is the scratch folder. */
function layOut(text, files = {}) {
  const dir = scratch();
  for (const [name, content] of Object.entries(files)) {
    writeFile(join(dir, name), pem[content] ?? content.replaceAll("~", dir));
  }
  return { dir, config: [writeFile(join(dir, "haproxy.cfg"), `${text.replaceAll("~", dir)}\n`)] };
}

async function place(text, files, certificate = {}) {
  const { dir, config } = layOut(text, files);
  const placement = await haproxyAdapter(liveHost).locate(outline(certificate), {
    config,
    hasReloadCommand: false,
  });
  return placement.files.map(({ path, role }) => `${path.slice(dir.length + 1)} ${role}`).join(", ");
}

const bind = (options) => `frontend web\n bind :443 ssl ${options}`;

describe("locate", () => {
  test.each([
    ["by the names in it", "crt ~/1.pem crt ~/2.pem", { "1.pem": "b", "2.pem": "a" }, "2.pem"],
    ["in a directory", "crt ~/d", { "d/1.pem": "b", "d/2.pem": "a" }, "d/2.pem"],
    ["by key type", "crt ~/d", { "d/1.pem": "aRsa", "d/2.pem": "a" }, "d/2.pem"],
    ["of another key type, if alone", "crt ~/1.pem", { "1.pem": "aRsa" }, "1.pem"],
    ["in a bundle", "crt ~/x.pem", { "x.pem.rsa": "aRsa", "x.pem.ecdsa": "a" }, "x.pem.ecdsa"],
    ["by a filter", "crt-list ~/l", { l: "~/1.pem b.test\n~/2.pem a.test", "1.pem": "ab" }, "2.pem"],
    ["that is missing", "crt ~/1.pem crt ~/2.pem", { "1.pem": "b" }, "2.pem"],
    ["that is missing and has our name", "crt ~/b.test.pem crt ~/a.test.pem", {}, "a.test.pem"],
    ["that holds a placeholder", "crt ~/1.pem", { "1.pem": "localhost" }, "1.pem"],
    ["new, in a directory yet to be made", "crt ~/d/", {}, "d/a.test.pem"],
    ["new, behind the default", "crt ~/d", { "d/b.pem": "b" }, "d/zz-a.test.pem"],
    [
      "new, when the default is elsewhere",
      "crt ~/1.pem crt ~/d",
      { "1.pem": "b", "d/b.pem": "wild" },
      "d/a.test.pem",
    ],
  ])("finds the file %s", async (_, options, files, path) => {
    expect(await place(bind(options), files)).toBe(`${path} combined`);
  });

  test("keeps a separate key separate", async () => {
    const files = { "a.crt": "aWithoutKey", "a.crt.key": "key", "a.key": "key" };
    expect(await place(bind("crt ~/a.crt"), files)).toBe("a.crt fullchain, a.crt.key key");
    expect(await place(`global\n ssl-load-extra-del-ext\n${bind("crt ~/a.crt")}`, files)).toBe(
      "a.crt fullchain, a.key key",
    );
    expect(await place(`global\n ssl-load-extra-files none\n${bind("crt ~/a.crt")}`, files)).toBe(
      "a.crt combined",
    );
    expect(await place(bind("crt ~/a.crt"), { ...files, "a.crt": "a" })).toBe("a.crt combined");
  });

  test("a client certificate goes to a server line", async () => {
    const text = `${bind("crt ~/1.pem")}\nbackend app\n server s 127.0.0.1:1 ssl crt ~/client.pem`;
    expect(await place(text, { "1.pem": "a" }, { forServers: false })).toBe("client.pem combined");
  });

  test.each([
    ["another site's sole file", "crt ~/1.pem", { "1.pem": "b" }, /cfg:2: .*1.pem \(b.test\)/],
    ["two matches", "crt ~/d", { "d/1.pem": "a", "d/2.pem": "a" }, /1.pem \(a.test\)\n.*2.pem/],
    ["two missing files", "crt ~/1.pem crt ~/2.pem", {}, /1.pem \(missing\)\n.*2.pem/],
    ["two directories", "crt ~/d/ crt ~/e/", {}, /directory .*\/d\n.*directory .*\/e/],
    ["a path with an unknown variable", 'crt ~/d/ crt "$NO_SUCH_VARIABLE"', {}, /NO_SUCH_VARIABLE/],
  ])("does not guess with %s", async (_, options, files, message) => {
    await expect(place(bind(options), files)).rejects.toMatchObject({
      code: "CONFIG_UNCLEAR",
      message: expect.stringMatching(message),
      hint: expect.stringContaining("--pem"),
    });
  });

  test("refuses a file that also serves a name we do not cover", async () => {
    await expect(place(bind("crt ~/1.pem"), { "1.pem": "ab" })).rejects.toMatchObject({
      code: "PATH_CONFLICT",
      message: expect.stringContaining("also serves b.test"),
    });
  });
});

describe("usage", () => {
  async function usage(text, files, certificate = {}) {
    const { dir, config } = layOut(text, files);
    const server = await haproxyAdapter(liveHost).open({ config });
    return server.usage(outline(certificate), [{ path: join(dir, "ours.pem"), role: "combined" }]);
  }

  test("asks for a name that no earlier file answers", async () => {
    const text = bind("crt ~/1.pem crt ~/ours.pem");
    const partly = await usage(text, { "1.pem": "a" }, { names: ["a.test", "*.c.test"] });
    expect(partly.listeners).toMatchObject([{ serverName: "certctl-probe.c.test" }]);
    expect((await usage(text, { "1.pem": "a" })).hint).toMatch(/loads .*1.pem first/);
    expect((await usage(text, { "1.pem": "aRsa" })).hint).toBeUndefined();
  });

  test("each crt-list line is a site", async () => {
    const { sites } = await usage(bind("crt-list ~/l"), {
      l: "~/ours.pem a.test !x.test\n~/ours.pem b.test",
    });
    expect(sites).toEqual([["a.test"], ["b.test"]]);
  });

  test.each([
    [bind("crt ~/other.pem"), /does not load .*ours.pem/],
    ["backend app\n server s 127.0.0.1:1 ssl crt ~/ours.pem", /only to backends/],
    ["frontend web\n bind fd@3 ssl crt ~/ours.pem", /cannot connect to fd@3/],
    ["frontend web\n bind quic4@:443 ssl crt ~/ours.pem", /no enabled TLS listener/],
  ])("says why it cannot be verified: %#", async (text, reason) => {
    expect(await usage(text, {})).toMatchObject({
      listeners: [],
      unverifiable: expect.stringMatching(reason),
    });
  });
});

describe("findChallengeRoute", () => {
  const route = (rules, server = "127.0.0.1:8402") => {
    const text = `frontend web\n bind :80\n${rules}\nbackend acme\n server s ${server}\nbackend other\n server s 127.0.0.1:9`;
    return haproxyAdapter(liveHost).findChallengeRoute(["a.test"], { config: layOut(text).config });
  };
  const challenge = "path_beg /.well-known/acme-challenge/";

  test.each([
    `use_backend acme if { ${challenge} }`,
    `acl le ${challenge}\n use_backend other if !le\n use_backend other if ! le\n use_backend acme if le`,
    `acl le ${challenge}\n use_backend other if le { hdr(host) -i b.test }\n use_backend acme if le`,
  ])("follows %s", async (rules) => {
    expect(await route(rules)).toEqual({ type: "standalone", address: "127.0.0.1", port: 8402 });
  });

  test("gives the lines to add when there is no route to this machine", async () => {
    const unclear = {
      code: "CONFIG_UNCLEAR",
      hint: expect.stringContaining("--edit-config"),
    };
    await expect(route("default_backend other")).rejects.toMatchObject(unclear);
    await expect(route(`use_backend acme if { ${challenge} }`, "192.0.2.1:80")).rejects.toMatchObject(
      unclear,
    );
  });
});
