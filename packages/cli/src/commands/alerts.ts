import type { AlertSettings, Mute } from "@certctl/core/api";
import { describeTime, readSecretFile } from "@certctl/core/system";
import { type Command, Option } from "commander";
import { command } from "../define.ts";
import type { Session } from "../session.ts";

export function alerts(program: Command): void {
  const group = command(
    program,
    "alerts",
    "be told of failures, nearing expiry and recovery",
    "certctl alerts set --webhook https://hooks.example.com/certs",
  );

  command(
    group,
    "set",
    "say where alerts go",
    `certctl alerts set --command 'echo "$CERTCTL_MESSAGE" | mail -s "$CERTCTL_EVENT $CERTCTL_NAME" ops'`,
  )
    .option("--webhook <url>", "POST each as JSON")
    .addOption(
      new Option("--webhook-file <file>", "the same, for a URL that is a secret").conflicts("webhook"),
    )
    .option("--command <cmd>", "run this, with CERTCTL_EVENT, _NAME, _MESSAGE and _HINT set")
    .perform(async (session, { webhookFile, ...flags }: AlertSettings & { webhookFile?: string }) => {
      const webhook = webhookFile === undefined ? flags.webhook : readSecretFile(webhookFile).trim();
      print(session, await session.certctl.alerts.set({ ...flags, webhook }));
      session.output.note("Try it with: certctl alerts test");
    });

  command(group, "show", "show where they go", "certctl alerts show").perform(async (session) =>
    print(session, await session.certctl.alerts.show()),
  );

  command(
    group,
    "mute <name>",
    "silence the warnings about a site that certctl does not manage, or a certificate that was handed out",
    "certctl alerts mute old.example.com --for 30d",
  )
    .option("--for <duration>", "for this long (default: until unmute)")
    .perform(async ({ certctl, output }, name: string, flags: { for?: string }) => {
      const mute = await certctl.alerts.mute(name, flags);
      output.done(`Muted ${describeMute(mute)}`);
      output.result(mute);
    });

  command(group, "unmute <name>", "warn about it again", "certctl alerts unmute old.example.com").perform(
    async ({ certctl, output }, name: string) => {
      await certctl.alerts.unmute(name);
      output.done(`${name} is no longer muted`);
      output.result({});
    },
  );

  for (const [verb, description, done] of [
    ["test", "send one now", "Sent a test alert"],
    ["remove", "stop sending them", "No more alerts are sent"],
  ] as const) {
    command(group, verb, description, `certctl alerts ${verb}`).perform(async ({ certctl, output }) => {
      await certctl.alerts[verb]();
      output.done(done);
      output.result({});
    });
  }
}

function describeMute({ name, until }: Mute): string {
  return until ? `${name} until ${describeTime(Date.parse(until))}` : name;
}

function print({ output }: Session, settings: AlertSettings & { muted?: Mute[] }): void {
  const { webhook, command: hook, muted = [] } = settings;
  output.result(settings, () =>
    output.fields([
      ["webhook", webhook ? `${webhook}/…` : "none"],
      ["command", hook ?? "none"],
      ...muted.map((each) => ["muted", describeMute(each)]),
    ]),
  );
}
