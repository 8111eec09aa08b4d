// The HTTP API of the PowerDNS authoritative server. Version 4 only replaces whole record sets.
import { selfAndParents } from "@certctl/core/dns";
import * as v from "valibot";
import { type Connect, merging, plainName, TTL, type Txt } from "./base/host.ts";
import type { Service } from "./base/link.ts";

const ADDRESS = ["PDNS_API_URL", "PDNS_Url", "dns_powerdns_api_url", "dns_pdns_endpoint"];
const KEY = ["PDNS_API_KEY", "PDNS_Token", "dns_powerdns_api_key", "dns_pdns_api_key"];

const zonesSchema = v.array(v.object({ id: v.string(), name: v.string() }));
const zoneSchema = v.object({
  kind: v.string(),
  rrsets: v.array(
    v.object({
      name: v.string(),
      type: v.string(),
      ttl: v.number(),
      records: v.array(v.object({ content: v.string(), disabled: v.boolean() })),
    }),
  ),
});

export const connect: Connect = (credentials, link) => {
  credentials.needAll(ADDRESS, KEY);
  const key = credentials.secret(...KEY);
  const url = credentials.url(ADDRESS);
  url.pathname = url.pathname.replace(/\/api\/v1\/?$/, "");
  const api: Service = {
    url,
    headers: () => ({ "x-api-key": key }),
    deniedHint: "Make the key in that file the same as api-key in the server's pdns.conf.",
  };
  const server = credentials.find("PDNS_SERVER_NAME", "PDNS_ServerId", "dns_pdns_server_id") ?? "localhost";
  const zones = `/api/v1/servers/${encodeURIComponent(server)}/zones`;
  const pathOf = ({ zone }: Txt) => `${zones}/${zone.id}`;

  return {
    async zones(name) {
      for (const candidate of selfAndParents(name)) {
        const found = await link.get(api, `${zones}?zone=${candidate}.`, zonesSchema);
        if (found.length > 0) return found.map(({ id, name }) => ({ id, name: plainName(name) }));
      }
      return [];
    },
    ...merging(
      // The whole zone: asked for one name, version 4 leaves out disabled records, which we would then drop.
      async (record) => {
        const { kind, rrsets } = await link.get(api, pathOf(record), zoneSchema);
        const { records = [], ttl = TTL } =
          rrsets.find(({ name, type }) => type === "TXT" && plainName(name) === record.name) ?? {};
        return { contents: records.map(({ content }) => content), ttl, records, kind };
      },
      async (record, contents, { ttl, records: before, kind }) => {
        const records = contents.map(
          (content) => before.find((each) => each.content === content) ?? { content, disabled: false },
        );
        const body = {
          rrsets: [{ name: `${record.name}.`, type: "TXT", changetype: "REPLACE", ttl, records }],
        };
        await link.send(api, { method: "PATCH", path: pathOf(record), body });
        // This only hurries the secondaries along, so a refusal is no failure.
        if (kind === "Master")
          await link.send(api, {
            method: "PUT",
            path: `${pathOf(record)}/notify`,
            accept: () => true,
          });
      },
    ),
  };
};
