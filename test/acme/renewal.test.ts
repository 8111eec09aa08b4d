import { beforeAll, describe, expect, test } from "vitest";
import { htmlAnswer, jsonAnswer, problemAnswer } from "../harness/acme-proxy.ts";
import { startWebrootCa } from "../harness/acme-site.ts";
import { freshName, openssl } from "../harness/index.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
let ca;
beforeAll(async () => {
  ca = await startWebrootCa({ validitySeconds: 90 * 86_400 });
});

const inDays = (days) => new Date(Date.now() + days * DAY).toISOString();
const daysUntil = (time) => (Date.parse(time) - Date.now()) / DAY;

/** Suggests a window between two days, counted from now. */
function suggest(start, end, headers = {}, more = {}) {
  const answer = jsonAnswer(
    { suggestedWindow: { start: inDays(start), end: inDays(end) }, ...more },
    headers,
  );
  return () => answer;
}

async function issued(rule, open = {}) {
  const site = await ca.site({ renewalInfo: true }, open);
  site.proxy.on("renewalInfo", rule);
  await site.issue();
  const renewAfter = async (hours) =>
    (await site.cli.with({ now: Date.now() + hours * HOUR }).json("renew")).certificates[0];
  const renew = async (options = {}) => (await site.certctl.renew(options)).certificates[0];
  const replaces = () => site.proxy.seen("newOrder").map(({ payload }) => payload.replaces);
  return { ...site, renew, renewAfter, replaces, asked: () => site.proxy.seen("renewalInfo").length };
}

/** The identifier of RFC 9773 §4.1, from what OpenSSL reads. */
async function idOf(cert) {
  const text = await openssl("x509", "-in", cert, "-noout", "-serial", "-ext", "authorityKeyIdentifier");
  const serial = text.match(/serial=(\w+)/)[1].replace(/^(?=[89A-F])/, "00");
  const keyId = text.match(/(\w\w:){19}\w\w/)[0].replaceAll(":", "");
  return [keyId, serial].map((hex) => Buffer.from(hex, "hex").toString("base64url")).join(".");
}

describe("renewal information", () => {
  test("a random time in the window is stored, asked about only after Retry-After, and obeyed", async () => {
    const { certctl, issue, renew, renewAfter, asked } = await issued(
      suggest(70, 72, { "retry-after": "7200" }),
    );
    const { renewAt, action } = await renew();
    expect(action).toBe("unchanged");
    expect(daysUntil(renewAt)).toBeGreaterThan(69.99);
    expect(daysUntil(renewAt)).toBeLessThan(72);
    await renewAfter(1);
    expect(asked()).toBe(1);
    expect((await renewAfter(3)).renewAt).toBe(renewAt);
    expect(asked()).toBe(2);

    // The lifetime rule alone would have renewed it on day 60.
    expect((await renewAfter(65 * 24)).action).toBe("unchanged");
    await issue({ names: [freshName()], name: "twin" });
    const [twin] = (await certctl.renew({ names: ["twin"] })).certificates;
    expect(daysUntil(twin.renewAt)).toBeGreaterThan(69.99);
    expect(twin.renewAt).not.toBe(renewAt);
    expect((await renewAfter(72 * 24)).action).toBe("renewed");
  });

  test("a window that moves into the past causes one renewal, which carries `replaces`", async () => {
    const { proxy, cli, live, renew, replaces } = await issued(suggest(60, 62, { "retry-after": "9999999" }));
    const id = await idOf(live.cert);
    await renew();
    expect(proxy.seen("renewalInfo")[0].path).toBe(`/renewal-info/${id}`);

    proxy.on("renewalInfo", suggest(-2, -1, {}, { explanationURL: "https://ca.test/incident" }));
    const nextDay = cli.with({ now: Date.now() + 25 * HOUR });
    expect((await nextDay.ok("renew")).stderr).toContain("https://ca.test/incident");
    expect(replaces()).toEqual([undefined, id]);
    // The CA recalls the new one too, which must not become a loop.
    await nextDay.ok("renew");
    expect(replaces()).toHaveLength(2);
  });

  test.each([
    [409, "alreadyReplaced"],
    [403, "unauthorized"],
    [500, "serverInternal"],
  ])("after a %i %s the order is placed without `replaces`", async (status, type) => {
    const { proxy, renew, replaces } = await issued(suggest(-2, -1));
    proxy.on("newOrder", (forward, { payload }) =>
      payload.replaces ? problemAnswer(status, type) : forward(),
    );
    expect((await renew()).action).toBe("renewed");
    const attempts = Array(status === 500 ? 4 : 1).fill(expect.any(String));
    expect(replaces()).toEqual([undefined, ...attempts, undefined]);
  });

  test("a CA without it is sent no `replaces`", async () => {
    const { proxy, certctl, issue } = await ca.site();
    await issue();
    expect(daysUntil((await certctl.renew()).certificates[0].renewAt)).toBeCloseTo(60, 1);
    await certctl.renew({ force: true });
    expect(proxy.seen("newOrder").map(({ payload }) => "replaces" in payload)).toEqual([false, false]);
  });

  test("the lifetime rule decides when it is absurd or failing, and orders go on", async () => {
    const troubles = {
      backwards: suggest(-1, -2),
      "past expiry": suggest(100, 102),
      "no dates": () => jsonAnswer({ suggestedWindow: { start: "soon", end: "later" } }),
      "not JSON": () => htmlAnswer(200),
      "not found": () => problemAnswer(404, "malformed"),
      dropped: () => "drop",
      "closed for a day": () => problemAnswer(503, "serverInternal", {}, { "retry-after": "86400" }),
    };
    await Promise.all(
      Object.entries(troubles).map(async ([trouble, rule]) => {
        const { renew, asked } = await issued(rule);
        const result = await renew();
        expect(result, trouble).toMatchObject({ ok: true, action: "unchanged" });
        expect(daysUntil(result.renewAt), trouble).toBeCloseTo(60, 1);
        await renew();
        expect(asked(), trouble).toBe(1);
        expect((await renew({ force: true })).action, trouble).toBe("renewed");
      }),
    );
  });

  test("an early window outlasts a senseless reply", async () => {
    const { proxy, renew, renewAfter } = await issued(suggest(3, 4));
    const { renewAt } = await renew();
    proxy.on("renewalInfo", suggest(4, 3));
    expect((await renewAfter(7)).renewAt).toBe(renewAt);
  });

  test("its silence is waited out once a run", async () => {
    const { certctl, issue, asked } = await issued(() => "silence", { acmeTimeout: "2s" });
    await Promise.all(
      Array.from({ length: 9 }, (_, n) => issue({ names: [freshName()], name: `more-${n}` })),
    );
    expect((await certctl.renew()).ok).toBe(true);
    // Of the ten, only those that were under way together.
    expect(asked()).toBeLessThanOrEqual(8);
  });
});

test("a 160-hour certificate is due at half its life", async () => {
  const { cli, certctl, issue } = await (await startWebrootCa({ validitySeconds: 160 * 3600 })).site();
  expect(daysUntil((await issue()).renewAt) * 24).toBeCloseTo(80, 0);
  expect((await certctl.renew()).certificates[0].action).toBe("unchanged");
  const later = await cli.with({ now: Date.now() + 81 * HOUR }).json("renew");
  expect(later.certificates[0].action).toBe("renewed");
});

test("a failed renewal backs off, and succeeds once the CA is back", async () => {
  const { proxy, cli, renewAfter } = await issued(suggest(60, 61));
  proxy.on("newOrder", () => problemAnswer(400, "rejectedIdentifier"));
  const due = cli.with({ now: Date.now() + 62 * DAY });
  expect((await due.run("renew")).code).toBe(1);
  proxy.heal();
  const waiting = await due.run("renew", "--json");
  expect(waiting.json).toMatchObject({ ok: false, certificates: [{ action: "waiting" }] });
  expect((await renewAfter(62 * 24 + 1)).action).toBe("renewed");
});
