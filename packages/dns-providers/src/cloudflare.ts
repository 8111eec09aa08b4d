// Cloudflare's API v4. Each value is a record of its own.
import { type Reply, selfAndParents } from "@certctl/core/dns";
import * as v from "valibot";
import type { Credentials } from "./base/credentials.ts";
import { type Connect, isValue, quoted, TTL, type Txt } from "./base/host.ts";
import { isMissing, type Service } from "./base/link.ts";

const READ = "the permission Zone / Zone / Read for the zone";
const EDIT = "the permission Zone / DNS / Edit for the zone";
const PAGE_SIZE = 50;
const ALREADY_THERE = [81057, 81058];
/** A token or key of the wrong shape gets HTTP 400. */
const BAD_CREDENTIALS = [6003, 6103, 6111, 9103, 9106, 9109];

const zoneSchema = v.object({ id: v.string(), name: v.string(), status: v.optional(v.string()) });
const recordSchema = v.object({ id: v.string(), content: v.string() });

const hasCode =
  (codes: number[]) =>
  ({ body }: Reply) =>
    [...body.matchAll(/"code":\s*(\d+)/g)].some(([, code]) => codes.includes(Number(code)));

function authentication(credentials: Credentials): Record<string, string> {
  const tokens = ["CF_DNS_API_TOKEN", "CLOUDFLARE_DNS_API_TOKEN", "CF_Token", "dns_cloudflare_api_token"];
  const keys = ["CF_API_KEY", "CLOUDFLARE_API_KEY", "CF_Key", "dns_cloudflare_api_key"];
  if (credentials.find(...tokens) || !credentials.find(...keys))
    return { authorization: `Bearer ${credentials.secret(...tokens)}` };
  return {
    "x-auth-key": credentials.secret(...keys),
    "x-auth-email": credentials.need("CF_API_EMAIL", "CLOUDFLARE_EMAIL", "CF_Email", "dns_cloudflare_email"),
  };
}

export const connect: Connect = (credentials, link) => {
  const headers = authentication(credentials);
  const api: Service = {
    url: credentials.url(["CLOUDFLARE_BASE_URL"], "https://api.cloudflare.com/client/v4"),
    headers: () => headers,
    isDenied: hasCode(BAD_CREDENTIALS),
  };
  // lego allows a second token, which may only read zones.
  const zoneToken = credentials.findSecret("CF_ZONE_API_TOKEN", "CLOUDFLARE_ZONE_API_TOKEN");
  const zoneApi = zoneToken ? { ...api, headers: () => ({ authorization: `Bearer ${zoneToken}` }) } : api;
  const zoneId = credentials.find("CF_Zone_ID");

  function list<T>(service: Service, path: string, needs: string, item: v.GenericSchema<unknown, T>) {
    const schema = v.object({ result: v.array(item) });
    return link.pages(async (page: number = 1) => {
      const reply = await link.get(service, `${path}&per_page=${PAGE_SIZE}&page=${page}`, schema, needs);
      // The count of pages is optional in a reply, so the listing ends with the first page that is not full.
      return { items: reply.result, next: reply.result.length < PAGE_SIZE ? undefined : page + 1 };
    });
  }
  const recordsOf = ({ zone }: Txt) => `/zones/${encodeURIComponent(zone.id)}/dns_records`;

  return {
    async zones(name) {
      for (const candidate of selfAndParents(name).slice(0, -1)) {
        const found = await list(zoneApi, `/zones?name=${candidate}`, READ, zoneSchema);
        // A zone that is moving between accounts is in both.
        const preferred = [
          found.filter(({ id }) => id === zoneId),
          found.filter(({ status }) => status === "active"),
          found,
        ];
        if (found.length > 0) return preferred.find((each) => each.length > 0) ?? [];
      }
      return [];
    },
    async add(record) {
      const body = { type: "TXT", name: record.name, content: quoted(record.value), ttl: TTL };
      await link.send(api, {
        method: "POST",
        path: recordsOf(record),
        body,
        needs: EDIT,
        accept: hasCode(ALREADY_THERE),
      });
    },
    async remove(record) {
      const found = await list(
        api,
        `${recordsOf(record)}?type=TXT&name.exact=${record.name}`,
        EDIT,
        recordSchema,
      );
      for (const { id } of found.filter(({ content }) => isValue(content, record.value))) {
        const path = `${recordsOf(record)}/${encodeURIComponent(id)}`;
        await link.send(api, { method: "DELETE", path, needs: EDIT, accept: isMissing });
      }
    },
  };
};
