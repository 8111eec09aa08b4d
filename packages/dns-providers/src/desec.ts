// deSEC's API v1. It replaces whole record sets, and takes fifteen writes a minute for a domain.
import * as v from "valibot";
import { type Connect, type Host, merging, relativeName, type Txt, type Zone } from "./base/host.ts";
import { isMissing, type Service } from "./base/link.ts";

const needs = "a token policy with perm_write for that TXT record, and this host in allowed_subnets";

const domainsSchema = v.array(v.object({ name: v.string(), minimum_ttl: v.number() }));
const setSchema = v.object({ records: v.array(v.string()), ttl: v.number() });

type Domain = Zone & { lowestTtl: number };

export const connect: Connect = (credentials, link): Host<Domain> => {
  const token = credentials.secret("DESEC_TOKEN", "DEDYN_TOKEN", "dns_desec_token");
  const api: Service = {
    url: credentials.url(["DESEC_API_URL", "dns_desec_endpoint"], "https://desec.io/api/v1"),
    headers: () => ({ authorization: `Token ${token}` }),
  };
  return {
    async zones(name) {
      const found = await link.get(api, `/domains/?owns_qname=${name}`, domainsSchema, needs);
      return found.map((each) => ({ name: each.name, id: each.name, lowestTtl: each.minimum_ttl }));
    },
    ...merging(
      async (record: Txt<Domain>) => {
        const path = `/domains/${record.zone.name}/rrsets/${relativeName(record)}/TXT/`;
        const reply = await link.send(api, { method: "GET", path, needs, accept: isMissing });
        if (isMissing(reply)) return { contents: [], ttl: record.zone.lowestTtl };
        const { records, ttl } = link.parse(reply, setSchema);
        return { contents: records, ttl };
      },
      // The bulk call creates, replaces and, given no records, deletes. It leaves other sets alone.
      async (record, records, before) => {
        // An existing set keeps its TTL, which would be refused if the minimum has been raised since.
        const ttl = before.contents.length > 0 ? undefined : before.ttl;
        const body = [{ subname: relativeName(record, ""), type: "TXT", ttl, records }];
        await link.send(api, { method: "PATCH", path: `/domains/${record.zone.name}/rrsets/`, body, needs });
      },
    ),
  };
};
