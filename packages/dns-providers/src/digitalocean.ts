// DigitalOcean's API v2. Each value is a record of its own, and the same value can be added twice.
import type { Reply } from "@certctl/core/dns";
import { SECOND } from "@certctl/core/system";
import * as v from "valibot";
import { type Connect, isValue, plainName, relativeName, TTL, type Txt } from "./base/host.ts";
import { isMissing, type Service } from "./base/link.ts";

/** All at once: a token that may add but not delete would leave our trial value behind. */
const needs = "the scopes domain:read, domain:create, domain:update and domain:delete";

const links = v.optional(v.object({ pages: v.optional(v.object({ next: v.optional(v.string()) })) }));
const domainsSchema = v.object({ domains: v.array(v.object({ name: v.string() })), links });
const recordsSchema = v.object({
  domain_records: v.array(v.object({ id: v.number(), data: v.string() })),
  links,
});

/** When the hour's calls are used up, the reset is the Unix time at which the next one is allowed. */
function untilReset({ headers }: Reply): number | undefined {
  const left = Number(headers["ratelimit-reset"]) * SECOND - Date.now();
  return headers["ratelimit-remaining"] === "0" && left > 0 ? left : undefined;
}

export const connect: Connect = (credentials, link) => {
  const token = credentials.secret("DO_AUTH_TOKEN", "DO_API_KEY", "dns_digitalocean_token");
  const api: Service = {
    url: credentials.url(["DO_API_URL"], "https://api.digitalocean.com"),
    headers: () => ({ authorization: `Bearer ${token}` }),
    pause: untilReset,
  };
  const recordsOf = ({ zone }: Txt) => `/v2/domains/${zone.name}/records`;

  /** The filter takes the complete name, though a record is created with the relative one. */
  async function copiesOf(record: Txt) {
    const found = await link.pages(async (page: number = 1) => {
      const path = `${recordsOf(record)}?type=TXT&name=${record.name}&per_page=200&page=${page}`;
      const reply = await link.get(api, path, recordsSchema, needs);
      return { items: reply.domain_records, next: reply.links?.pages?.next ? page + 1 : undefined };
    });
    return found.filter(({ data }) => isValue(data, record.value));
  }

  return {
    zones: () =>
      link.pages(async (page: number = 1) => {
        const reply = await link.get(api, `/v2/domains?per_page=200&page=${page}`, domainsSchema, needs);
        const items = reply.domains.map(({ name }) => ({ name: plainName(name), id: name }));
        return { items, next: reply.links?.pages?.next ? page + 1 : undefined };
      }),
    async add(record) {
      if ((await copiesOf(record)).length > 0) return;
      // The API's schema requires `flags` and `tag` of a TXT record, although only CAA uses them.
      const body = {
        type: "TXT",
        name: relativeName(record),
        data: record.value,
        ttl: TTL,
        flags: null,
        tag: null,
      };
      await link.send(api, { method: "POST", path: recordsOf(record), body, needs });
    },
    async remove(record) {
      for (const { id } of await copiesOf(record)) {
        const path = `${recordsOf(record)}/${id}`;
        await link.send(api, { method: "DELETE", path, needs, accept: isMissing });
      }
    },
  };
};
