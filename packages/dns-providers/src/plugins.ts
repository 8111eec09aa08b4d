import type { DnsProviderPlugin } from "@certctl/core/dns";
import type { Connect } from "./base/host.ts";

type Description = Omit<DnsProviderPlugin, "solver"> & { load(): Promise<{ connect: Connect }> };

function provider({ load, ...about }: Description): DnsProviderPlugin {
  return {
    ...about,
    async solver(settings) {
      const [{ solverFor }, { connect }] = await Promise.all([import("./base/solver.ts"), load()]);
      const label = settings.argument ? `${about.label} ${settings.argument}` : about.label;
      return solverFor(label, connect, settings);
    },
  };
}

const certbotPlugin = (name: string) => ({ [`dns-${name}`]: `dns_${name.replace("-", "_")}_credentials` });

/** Every DNS provider. The code of one is loaded when a certificate needs it. */
export const dnsProviders: readonly DnsProviderPlugin[] = [
  provider({
    name: "cloudflare",
    label: "Cloudflare",
    variables: ["CF_DNS_API_TOKEN"],
    certbot: certbotPlugin("cloudflare"),
    load: () => import("./cloudflare.ts"),
  }),
  provider({
    name: "route53",
    label: "Route 53",
    hasAmbientCredentials: true,
    certbot: { "dns-route53": undefined, "certbot-route53:auth": undefined },
    certbotNote: "Its AWS policy must also allow route53:ListResourceRecordSets, which certbot did not need",
    load: () => import("./route53.ts"),
  }),
  provider({
    name: "hetzner",
    label: "Hetzner",
    variables: ["HETZNER_API_TOKEN"],
    certbot: { ...certbotPlugin("hetzner"), ...certbotPlugin("hetzner-cloud") },
    certbotNote: "Its token must be one for Hetzner's Cloud API; those of the old DNS Console no longer work",
    load: () => import("./hetzner.ts"),
  }),
  provider({
    name: "digitalocean",
    label: "DigitalOcean",
    variables: ["DO_AUTH_TOKEN"],
    certbot: certbotPlugin("digitalocean"),
    load: () => import("./digitalocean.ts"),
  }),
  provider({
    name: "desec",
    label: "deSEC",
    variables: ["DESEC_TOKEN"],
    certbot: certbotPlugin("desec"),
    load: () => import("./desec.ts"),
  }),
  provider({
    name: "powerdns",
    label: "PowerDNS",
    variables: ["PDNS_API_URL", "PDNS_API_KEY"],
    certbot: { ...certbotPlugin("powerdns"), ...certbotPlugin("pdns") },
    load: () => import("./powerdns.ts"),
  }),
  provider({
    name: "acme-dns",
    label: "acme-dns",
    variables: ["ACMEDNS_BASE_URL", "ACMEDNS_USERNAME", "ACMEDNS_PASSWORD", "ACMEDNS_SUBDOMAIN"],
    certbot: certbotPlugin("acmedns"),
    load: () => import("./acme-dns.ts"),
  }),
  provider({
    name: "httpreq",
    label: "httpreq",
    variables: ["HTTPREQ_ENDPOINT"],
    load: () => import("./httpreq.ts"),
  }),
  provider({ name: "acme.sh", label: "acme.sh", argument: "NAME", load: () => import("./acme-sh.ts") }),
];
