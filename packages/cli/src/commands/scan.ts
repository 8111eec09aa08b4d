import type { ScannedSite } from "@certctl/core/api";
import { describeDuration } from "@certctl/core/system";
import type { Command } from "commander";
import { collect, command } from "../define.ts";
import { withHome } from "../terminal/commands.ts";
import { type Cell, printable } from "../terminal/text.ts";

export function scan(program: Command): void {
  command(
    program,
    "scan",
    "list what nginx and HAProxy serve here, and who renews it; changes nothing",
    "certctl scan",
    "certctl scan --print > certs.yaml",
  )
    .option(
      "--config <file>",
      "read this configuration, in place of the running servers'; repeatable",
      collect,
    )
    .option("--container <name>", "read this container, likewise; repeatable", collect)
    .option("--print", "write a file for `apply`, with the sites that nobody renews")
    .perform(
      async (
        { certctl, output },
        { config, container, print }: { config?: string[]; container?: string[]; print?: boolean },
        self: Command,
      ) => {
        const report = await certctl.scan({ config, container });
        for (const site of report.sites) site.command &&= withHome(self, site.command);
        const { sites, unread, applyFile } = report;
        output.result(report, () => {
          if (print) return output.write(applyFile);
          if (sites.length > 0)
            output.table(["SITE", "SERVER", "ENDS", "RENEWED BY", "FILE"], sites.map(row));
          else if (unread.length === 0)
            output.note(
              config
                ? "It has no sites."
                : "No nginx or HAProxy runs here with a site. Name a stopped one with --config FILE.",
            );
          output.write(printable(fixesFor(sites)));
        });
        for (const each of unread) output.event({ type: "warning", ...each });
      },
    );
}

function nameOf({ names: [first, ...more], place }: ScannedSite): string {
  return first === undefined ? `(${place})` : `${first}${more.length > 0 ? ` +${more.length}` : ""}`;
}

function row(site: ScannedSite): Cell[] {
  const { server, renewedBy = "", file = "" } = site;
  return [
    nameOf(site),
    site.container ? `${server} in ${site.container}` : server,
    endOf(site),
    renewedBy === "server" ? `${server} itself` : renewedBy,
    file,
  ];
}

function endOf({ tls, certificate, problem }: ScannedSite): Cell {
  if (!certificate) return tls ? ["unknown", "yellow"] : "no TLS";
  const left = Date.parse(certificate.notAfter) - Date.now();
  const text = left > 0 ? `in ${describeDuration(left)}` : `expired ${describeDuration(-left)}`;
  if (!problem) return text;
  return problem.code === "wrong-name" ? ["wrong name", "red"] : [text, left > 0 ? "yellow" : "red"];
}

/** Sites that share a certificate share a command, which is given once. */
function fixesFor(sites: ScannedSite[]): string {
  const given = new Set<string>();
  const lines = sites.flatMap((site) => {
    const { problem, command, hint, renewedBy, name } = site;
    const fix = command ?? hint;
    if (!fix || given.has(command ?? `${nameOf(site)} ${hint}`)) return [];
    given.add(command ?? `${nameOf(site)} ${hint}`);
    const isAdoption = command && !name && (renewedBy ?? "nobody") === "nobody";
    if (isAdoption) return `  To manage ${nameOf(site)}: ${fix}\n`;
    return `  ${nameOf(site)}: ${problem ? `${problem.message}. ` : ""}${command ? "Run: " : ""}${fix}\n`;
  });
  return lines.join("");
}
