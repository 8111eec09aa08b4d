import type { CaInitOptions } from "@certctl/core/api/authorities";
import { describeTime } from "@certctl/core/system/time";
import type { Command } from "commander";
import { collect, command } from "../define.ts";
import { run } from "../session.ts";
import { deliverFile } from "../terminal/deliver-file.ts";

export function ca(program: Command): void {
  const group = command(program, "ca", "run a private certificate authority", "certctl ca init");

  command(
    group,
    "init",
    "make a root and an issuing intermediate",
    'certctl ca init --subject "CN=Example Root,O=Example"',
  )
    .option("--name <name>", "for a second CA")
    .option("--subject <dn>", "the root's subject")
    .option("--key-type <type>", "p256 (default), p384, rsa2048, rsa3072, rsa4096 or ed25519")
    .option("--lifetime <duration>", "the root's (default: 10y)")
    .option("--permit <name|cidr>", "vouch only for this domain or network; repeatable", collect)
    .action((flags: CaInitOptions, self: Command) =>
      run(self, async ({ certctl, output }) => {
        const info = await certctl.ca.init(flags);
        output.done(
          `Made the CA ${info.name}: ${info.root.subject}, valid until ${describeTime(Date.parse(info.root.notAfter))}`,
        );
        output.note(
          "Next: `certctl issue NAME` for a certificate, `certctl ca export` for the root that clients must trust.",
        );
        output.result(info);
      }),
    );

  command(group, "export", "print or save the root certificate", "certctl ca export --out root.pem")
    .option("--name <name>", "which CA")
    .option("--out <file>", "default: standard output")
    .action((flags: { name?: string; out?: string }, self: Command) =>
      run(self, async ({ certctl, output }) =>
        deliverFile(output, await certctl.ca.export(flags), { ...flags, secret: false }),
      ),
    );
}
