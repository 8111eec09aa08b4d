// acme-dns. An account has one name, which keeps the last two values that it was given. None can be deleted.
import * as v from "valibot";
import { type Credentials, readSmallFile } from "./base/credentials.ts";
import type { Connect, Host, Txt, Zone } from "./base/host.ts";
import type { Request } from "./base/link.ts";

const KEPT_VALUES = 2;
const deniedHint =
  "Check the account's user name, password and subdomain, and that its allowfrom covers this host.";
const ADDRESS = ["ACMEDNS_BASE_URL", "ACME_DNS_API_BASE", "ACMEDNS_UPDATE_URL", "dns_acmedns_api_url"];

const accountSchema = v.object({ username: v.string(), password: v.string(), subdomain: v.string() });
type Account = v.InferOutput<typeof accountSchema>;

/** By the domain that each is for. acme.sh's one account is for any domain, and is under "". */
function readAccounts(credentials: Credentials): Map<string, Account> {
  const storage = credentials.find("ACME_DNS_STORAGE_PATH", "dns_acmedns_registration_file");
  if (!storage) {
    credentials.needAll(ADDRESS, ["ACMEDNS_USERNAME"], ["ACMEDNS_PASSWORD"], ["ACMEDNS_SUBDOMAIN"]);
    const username = credentials.secret("ACMEDNS_USERNAME");
    const password = credentials.secret("ACMEDNS_PASSWORD");
    return new Map([["", { username, password, subdomain: credentials.need("ACMEDNS_SUBDOMAIN") }]]);
  }
  const text = readSmallFile(storage);
  try {
    return new Map(Object.entries(v.parse(v.record(v.string(), accountSchema), JSON.parse(text))));
  } catch {
    // The parser's own message would quote the file.
    throw credentials.fault(
      `names ${storage}, which does not hold acme-dns accounts`,
      "It must be JSON with username, password and subdomain for each domain.",
    );
  }
}

export const connect: Connect = (credentials, link): Host<Zone & { account: Account }> => {
  const accounts = readAccounts(credentials);
  const url = credentials.url(ADDRESS);
  url.pathname = url.pathname.replace(/\/update$/, "");
  const given = new Map<string, Set<string>>();

  function update({ username, password, subdomain }: Account, txt: string, accept?: Request["accept"]) {
    const headers = { "x-api-user": credentials.hide(username), "x-api-key": credentials.hide(password) };
    return link.send(
      { url, headers: () => headers, deniedHint },
      { method: "POST", path: "/update", body: { subdomain, txt }, accept },
    );
  }

  return {
    forgetsValues: true,
    lock: ({ id }) => `acme-dns ${id}`,
    async zones(name) {
      // The second and third serve where the CNAME cannot be seen from here, as under split DNS.
      const account =
        [...accounts.values()].find(({ subdomain }) => name.startsWith(`${subdomain}.`)) ??
        (name.startsWith("_acme-challenge.")
          ? (accounts.get(name.slice("_acme-challenge.".length)) ?? accounts.get(""))
          : undefined);
      if (account) return [{ name, id: account.subdomain, account }];
      throw link.fault(
        `has no account for ${name} in these credentials`,
        "Register one, and make the _acme-challenge name a CNAME to its fulldomain.",
      );
    },
    // A trial value would push out a real one. The server checks the account first, and then refuses an empty value.
    // Early versions call that `bad_subdomain`, though a subdomain that is not the account's never gets so far.
    async check({ zone }) {
      await update(
        zone.account,
        "",
        ({ status, body }) => status === 400 && /bad_(txt|subdomain)/.test(body),
      );
    },
    async add({ zone, value }: Txt<Zone & { account: Account }>) {
      const values = given.get(zone.id) ?? new Set();
      if (values.has(value)) return;
      if (values.size === KEPT_VALUES)
        throw link.fault(
          `keeps two values for an account, and this order needs more at ${zone.name}`,
          "Register an account for each domain, and name their file in ACME_DNS_STORAGE_PATH.",
        );
      await update(zone.account, value);
      given.set(zone.id, values.add(value));
    },
    async remove({ zone, value }) {
      given.get(zone.id)?.delete(value);
    },
  };
};
