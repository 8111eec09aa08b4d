import type { IssuedFilter, IssuedInfo } from "@certctl/core/api";
import type { Command } from "commander";
import { command } from "../../define.ts";
import { when } from "../../terminal/certificate-cells.ts";
import type { Cell } from "../../terminal/text.ts";

// The commands that list the CAs and what they have issued.

export function list(group: Command): void {
  command(group, "list", "show the CAs", "certctl ca list").perform(async ({ certctl, output }) => {
    const authorities = await certctl.ca.list();
    output.result({ authorities }, () => {
      if (authorities.length === 0) return output.note("There is no CA yet. `certctl ca init` makes one.");
      output.table(
        ["NAME", "ROOT", "ROOT ENDS", "ROOT KEY", "ISSUER ENDS", "PERMITS"],
        authorities.map(({ name, root, rootKey, intermediates, permit }) => [
          name,
          root.subject,
          when(root.notAfter),
          rootKey,
          when((intermediates[0] ?? root).notAfter),
          permit.join(" ") || "any name",
        ]),
      );
      // After a rotation, `revoke --serial` may need one of these.
      const rotated = authorities.filter(({ intermediates }) => intermediates.length > 1);
      if (rotated.length === 0) return;
      output.write("\n");
      output.table(
        ["CA", "INTERMEDIATE", "SERIAL", "ENDS"],
        rotated.flatMap(({ name, intermediates }) =>
          intermediates.map(({ subject, serial, notAfter, revokedAt }) => [
            name,
            subject,
            serial,
            revokedAt ? `revoked ${when(revokedAt)}` : when(notAfter),
          ]),
        ),
      );
    });
  });
}

type Flags = Omit<IssuedFilter, "expiring"> & { expiring?: string | true };

export function issued(group: Command): void {
  command(
    group,
    "issued",
    "show the ledger of all that the CA has issued",
    "certctl ca issued --expiring 14d",
  )
    .option("--name <name>", "which CA")
    .option("--expiring [duration]", "only valid ones that expire this soon (default: 30d)")
    .option("--revoked", "only revoked ones")
    .perform(async ({ certctl, output }, flags: Flags) => {
      const certificates = await certctl.ca.issued({
        ...flags,
        expiring: flags.expiring === true ? "30d" : flags.expiring,
      });
      output.result({ certificates }, () => {
        if (certificates.length === 0) output.note("There are none.");
        else output.table(["SERIAL", "FOR", "EXPIRES", "STATUS"], certificates.map(row));
        if (!flags.expiring && !flags.revoked && certificates.length > 0) output.note(outlook(certificates));
      });
    });
}

function row({ serial, names, subject, notAfter, status, revokedAt, reason }: IssuedInfo): Cell[] {
  return [
    serial,
    names.join(" ") || subject,
    when(notAfter),
    revokedAt ? [`revoked ${when(revokedAt)} (${reason})`, "red"] : status,
  ];
}

/** When servers can stop trusting this CA, as after a change of root. */
function outlook(certificates: IssuedInfo[]): string {
  const valid = certificates.filter(({ status }) => status === "valid");
  const last = valid.at(-1);
  return last
    ? `${valid.length} still valid, the last until ${when(last.notAfter)}. If it issues no more, servers need not trust this CA after that.`
    : "None is still valid. If it issues no more, servers need not trust this CA.";
}
