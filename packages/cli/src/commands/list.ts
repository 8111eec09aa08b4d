import type { CertificateInfo, HostInfo } from "@certctl/core/api";
import { describeDuration } from "@certctl/core/system";
import type { Command } from "commander";
import { command } from "../define.ts";
import { restrainHeap } from "../heap.ts";
import {
  issuerOf,
  lastRehearsal,
  nextRenewal,
  TARGET_WORDS,
  timeLeft,
} from "../terminal/certificate-cells.ts";
import type { Cell } from "../terminal/text.ts";

const HEADINGS = ["NAME", "NAMES", "ISSUER", "TIME LEFT", "RENEWAL", "TARGETS", "REHEARSAL"];

export function list(program: Command): void {
  command(program, "list", "show every certificate at a glance", "certctl list").perform(
    async ({ certctl, output }) => {
      await restrainHeap("young");
      const listing = await certctl.list();
      const { certificates, damaged, hosts } = listing;
      output.result(listing, () => {
        if (certificates.length > 0) output.table(HEADINGS, certificates.map(row));
        else if (damaged.length === 0)
          output.note("There are no certificates yet. `certctl issue` makes one.");
        if (hosts.length === 0) return;
        output.write("\n");
        const current = new Map(certificates.map(({ name, serial }) => [name, serial]));
        output.table(
          ["HOST", "LAST SEEN", "CERTIFICATE", "SERIAL", "STATE"],
          hosts.flatMap((host) => hostRows(host, current)),
        );
      });
      output.problems(
        listing.problems.filter(
          ({ code, name }) => code !== "store-empty" && !damaged.some((each) => each.name === name),
        ),
      );
      for (const { name, error } of damaged) output.failure(error, name);
    },
  );
}

function row(info: CertificateInfo): Cell[] {
  const { name, names, subject, targets } = info;
  const shown = names.length > 2 ? `${names[0]} +${names.length - 1}` : names.join(" ") || subject;
  const worst = (["failed", "pending", "unverified", "verified"] as const).find((status) =>
    targets.some((each) => each.status === status),
  );
  const states = targets.map(({ type, status }) => `${type} ${TARGET_WORDS[status][0]}`).join(", ");
  return [
    name,
    shown,
    issuerOf(info),
    timeLeft(info),
    nextRenewal(info),
    worst ? [states, TARGET_WORDS[worst][1]] : "-",
    lastRehearsal(info),
  ];
}

function hostRows({ id, seenAt, quiet, serving }: HostInfo, current: Map<string, string>): Cell[][] {
  const ago = `${describeDuration(Date.now() - Date.parse(seenAt))} ago`;
  const host: Cell[] = [id, quiet ? [`quiet, ${ago}`, "red"] : ago];
  if (serving.length === 0) return [[...host, "-"]];
  return serving.map(({ name, serial, status }, index) => [
    ...(index === 0 ? host : ["", ""]),
    name,
    serial ?? "-",
    serial === current.get(name) || status === "failed" ? TARGET_WORDS[status] : ["behind", "yellow"],
  ]);
}
