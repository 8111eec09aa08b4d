import type { InstallOptions, TargetType } from "@certctl/core/api";
import { Argument, type Command } from "commander";
import { collect, command } from "../define.ts";
import { addPathFlags, TARGET_TYPES } from "../target-flags.ts";
import { addEditFlags, type EditFlags, editConsent } from "../terminal/edit-consent.ts";

type Flags = Omit<InstallOptions, "type"> & EditFlags;

export function install(program: Command): void {
  const defined = command(
    program,
    "install <name>",
    "deploy a certificate to a server, now and at every renewal",
    "certctl install example.com nginx",
    "certctl install example.com haproxy --pem /etc/haproxy/certs/example.com.pem",
    'certctl install mail.internal files --dir /etc/postfix/tls --reload-cmd "postfix reload" --verify localhost:465',
  ).addArgument(new Argument("<type>").choices(TARGET_TYPES));
  addPathFlags(defined)
    .option("--reload-cmd <cmd>", "reload with this command")
    .option(
      "--check-cmd <cmd>",
      "fails if the server could not start with its files; runs before each reload",
    )
    .option("--verify <host:port>", "look for the certificate here, not on the configured listeners")
    .option("--no-verify", "do not look")
    .option("--verify-timeout <duration>", "how long the server may take to show it (default: 6s)")
    .option("--owner <user>", "the files' owner")
    .option("--group <group>", "a group that may read them")
    .option("--mode <octal>", "their mode (default: as it was, else 600)")
    .option("--ca-file <file>", "also keep the private CA's certificates there")
    .option("--crl-file <file>", "also keep the private CA's CRLs there")
    .option("--ca <name|url>", "the CA for those two (default: the certificate's own); repeatable", collect)
    .option("--directory-ca <file>", "the root of a CA that is given by its URL; remembered")
    .option("--in-place", "rewrite the same inodes, for a container that mounts single files")
    .option("--replace-links", "replace symbolic links at the paths, keeping a backup")
    .option("--force", "let a staging certificate take the place of a valid one");
  addEditFlags(defined).perform(async (session, name: string, type: TargetType, flags: Flags) => {
    const { certctl, output, signal } = session;
    const info = await certctl.install(name, {
      ...flags,
      type,
      signal,
      editConfig: editConsent(flags, session),
    });
    output.result(info);
    if (output.hasSpoken) return;
    for (const { status, reason, files } of info.targets.filter((target) => target.type === type)) {
      const message = `Already installed at ${files[0]}, ${status === "verified" ? "and served" : `not verified: ${reason}`}`;
      output.event({ type: status === "verified" ? "done" : "warning", message });
    }
  });
}
