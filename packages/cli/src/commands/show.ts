import type { CertificateInfo, ErrorInfo } from "@certctl/core/api";
import type { Command } from "commander";
import { command } from "../define.ts";
import {
  issuerOf,
  lastRehearsal,
  nextRenewal,
  TARGET_WORDS,
  timeLeft,
  when,
} from "../terminal/certificate-cells.ts";
import type { Cell } from "../terminal/text.ts";

export function show(program: Command): void {
  command(program, "show <name>", "show all about one certificate", "certctl show example.com").perform(
    async ({ certctl, output }, name: string) => {
      const info = await certctl.show(name);
      output.result(info, () => output.fields(rows(info)));
      // The rest are in its rows.
      output.problems(
        info.problems.filter(
          ({ code }) =>
            !/^((renewal|rehearsal|deploy)-failing|clients-affected)$/.test(code) ||
            (code === "renewal-failing" && !info.failure),
        ),
      );
    },
  );
}

function rows(info: CertificateInfo): Cell[][] {
  const { issuer, paths, versions } = info;
  const detail =
    issuer.type === "acme"
      ? ` (${issuer.directory})`
      : issuer.type === "ca"
        ? ` (${issuer.name})`
        : issuer.type === "imported"
          ? " (imported)"
          : "";
  return [
    ["Name", info.name],
    ["Names", info.names.join(", ") || "-"],
    ["Subject", info.subject || "-"],
    ["For", info.usages.map((usage) => `${usage}s`).join(" and ")],
    ["Issuer", issuerOf(info) + detail],
    ...(info.fallbackDirectory ? [["Fallback", info.fallbackDirectory]] : []),
    ...(info.solver ? [["Challenges", info.solver]] : []),
    ["Key type", info.keyType],
    ["Serial", info.serial],
    ["Valid", `${when(info.notBefore)} to ${when(info.notAfter)}`],
    ["Time left", timeLeft(info)],
    ["Renewal", nextRenewal(info)],
    ...explain(info.failure?.error),
    ["Rehearsal", lastRehearsal(info)],
    ...explain(info.rehearsal?.error),
    ["Certificate", paths.fullchain],
    ["Key", paths.key],
    ...info.targets.flatMap(({ type, status, files, config, reason, error, findings = [] }): Cell[][] => {
      const [word, colour] = TARGET_WORDS[status];
      // The first critical finding is the target's reason.
      const asReason = findings.find(({ severity }) => severity === "critical");
      return [
        ["Target", [`${[type, ...config].join(" ")}, ${word}${reason ? `: ${reason}` : ""}`, colour]],
        ...files.map((path) => ["", path]),
        ...findings
          .flatMap((each) => [each !== asReason && each.message, each.severity !== "watched" && each.hint])
          .filter((line) => line !== false)
          .map((line) => ["", line]),
        ...explain(error),
      ];
    }),
    ...versions
      .filter(({ current }) => !current)
      .map(({ serial, notAfter }) => ["Also kept", `${serial}, until ${when(notAfter)}`]),
  ];
}

function explain(error: ErrorInfo | undefined): Cell[][] {
  return error ? [...error.message.split("\n"), error.hint].map((line) => ["", line]) : [];
}
