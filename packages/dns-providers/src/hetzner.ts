// Hetzner's Cloud API. Values are added to a record set and removed from it by actions, which take a while.
import type { Reply } from "@certctl/core/dns";
import * as v from "valibot";
import { type Connect, isValue, plainName, quoted, relativeName, TTL, type Txt } from "./base/host.ts";
import { isMissing, type Service } from "./base/link.ts";

const needs = "the permission Read & Write, in the zone's project in the Hetzner Console";

const zonesSchema = v.object({
  zones: v.array(v.object({ id: v.number(), name: v.string() })),
  meta: v.object({ pagination: v.object({ next_page: v.nullish(v.number()) }) }),
});
const setSchema = v.object({ rrset: v.object({ records: v.array(v.object({ value: v.string() })) }) });
const actionSchema = v.object({
  action: v.object({
    id: v.number(),
    status: v.string(),
    error: v.nullish(v.object({ message: v.string() })),
  }),
});

/** The status does not tell these apart: `locked` and `protected` are both 423, and `maintenance` is 403. */
const hasCode =
  (...codes: string[]) =>
  ({ body }: Reply) =>
    codes.includes(/"code":\s*"(\w+)"/.exec(body)?.[1] ?? "");
const isProtected = hasCode("protected");

export const connect: Connect = (credentials, link) => {
  const token = credentials.secret(
    "HETZNER_API_TOKEN",
    "HETZNER_TOKEN",
    "dns_hetzner_api_token",
    "dns_hetzner_cloud_api_token",
  );
  const api: Service = {
    url: credentials.url(["HETZNER_API"], "https://api.hetzner.cloud/v1"),
    headers: () => ({ authorization: `Bearer ${token}` }),
    // The first two mean that somebody else is changing the zone.
    isThrottled: hasCode("locked", "conflict", "maintenance"),
  };
  const setOf = (record: Txt) => `/zones/${record.zone.id}/rrsets/${relativeName(record)}/TXT`;

  /** Undefined if there is no record set. */
  async function isThere(record: Txt): Promise<boolean | undefined> {
    const reply = await link.send(api, { method: "GET", path: setOf(record), needs, accept: isMissing });
    if (isMissing(reply)) return undefined;
    return link.parse(reply, setSchema).rrset.records.some(({ value }) => isValue(value, record.value));
  }

  async function act(verb: string, record: Txt, ttl?: number): Promise<void> {
    const body = { records: [{ value: quoted(record.value) }], ttl };
    const path = `${setOf(record)}/actions/${verb}`;
    const reply = await link.send(api, { method: "POST", path, body, needs, accept: isProtected });
    if (reply.status >= 400)
      throw link.fault(
        `protects the TXT records at ${record.name} from changes`,
        "Turn off their protection in the Hetzner Console.",
      );
    let { action } = link.parse(reply, actionSchema);
    await link.until(async () => {
      if (action.status === "running")
        ({ action } = await link.get(api, `/zones/actions/${action.id}`, actionSchema, needs));
      return action.status !== "running";
    });
    if (action.status !== "success")
      throw link.fault(
        `could not change ${record.name}`,
        "Check the zone in the Hetzner Console.",
        action.error?.message,
      );
  }

  return {
    zones: () =>
      link.pages(async (page: number = 1) => {
        const path = `/zones?mode=primary&per_page=50&page=${page}`;
        const { zones, meta } = await link.get(api, path, zonesSchema, needs);
        const items = zones.map(({ id, name }) => ({ id: String(id), name: plainName(name) }));
        return { items, next: meta.pagination.next_page };
      }),
    async add(record) {
      const there = await isThere(record);
      // A TTL that differs from that of an existing set is refused.
      if (!there) await act("add_records", record, there === undefined ? TTL : undefined);
    },
    async remove(record) {
      if (await isThere(record)) await act("remove_records", record);
    },
  };
};
