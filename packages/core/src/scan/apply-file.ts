import { stringify } from "yaml";
import type { ScannedSite } from "../api/scan.ts";
import type { Adoption } from "../inventory/adoption.ts";
import { describeTime } from "../system/time.ts";

/** The sites that nobody renews, as a file for `apply`. What it leaves out is named in comments. */
export function printAdoptions(adoptions: readonly Adoption[], sites: readonly ScannedSite[]): string {
  const entries = adoptions.filter(({ obstacle }) => !obstacle);
  const acme = entries.find(({ options }) => options.acme)?.options.acme;
  const needsCa = entries.some(({ options }) => !options.acme && !options.ca && !options.selfSigned);
  const left = [
    ...adoptions.flatMap(({ options, obstacle }) =>
      obstacle ? `${options.names.join(" ")}: ${obstacle}` : [],
    ),
    ...sites.flatMap(({ names, renewedBy = "nobody" }) =>
      renewedBy === "nobody" || renewedBy === "certctl" || names.length === 0
        ? []
        : `${names.join(" ")}: renewed by ${renewedBy}`,
    ),
  ];
  return [
    comment("Sites that nobody renews. Read it, then try it with: certctl apply FILE --dry-run"),
    needsCa
      ? comment("Names that no public CA takes need the private CA. Make it first: certctl ca init")
      : "",
    acme ? comment("agreeTos accepts the ACME CA's terms of service.") : "",
    acme ? yaml({ defaults: { acme: { directory: acme.directory ?? "letsencrypt", agreeTos: true } } }) : "",
    entries.length > 0 ? "certificates:\n" : "certificates: []\n",
    ...entries.map((entry) => entryOf(entry, acme !== undefined).replace(/^(?=.)/gm, "  ")),
    ...left.map((line) => comment(`Left out: ${line}`)),
  ].join("");
}

function entryOf(
  { options: { acme, install, ...options }, items: [item] }: Adoption,
  hasDefaults: boolean,
): string {
  const leaf = item?.site.tls?.isBorrowed ? undefined : (item?.presented ?? item?.stored);
  const now = leaf
    ? `Replaces a certificate from ${(leaf.issuer ?? "").split("\n").at(-1)} that ends on ${describeTime(Date.parse(leaf.validTo))}.`
    : "Has no certificate yet.";
  const isImplied = acme || options.ca || options.selfSigned || !hasDefaults;
  const targets = install.map((each) => ({
    ...each,
    config: each.config?.length === 1 ? each.config[0] : each.config,
  }));
  return comment(now) + yaml([{ ...options, ...(!isImplied && { acme: null }), install: targets }]);
}

/** A certificate's issuer is a stranger's text, and must not end the comment. */
function comment(text: string): string {
  return `# ${text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, " ")}\n`;
}

/** As YAML 1.1, so that a word such as `no` is quoted. */
function yaml(value: unknown): string {
  return stringify(value, { version: "1.1", lineWidth: 0, aliasDuplicateObjects: false });
}
