import { CertctlError } from "../api/errors.ts";
import type { AlertSettings, Mute } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { alertOf, channelsOf, withAlerts } from "../health/alerts.ts";
import { assess } from "../health/assess.ts";
import { isInForce, readMutes } from "../health/mutes.ts";
import { ONLY } from "../model/settings.ts";
import { invalidOption } from "../system/failure.ts";
import { iso, parseDuration } from "../system/time.ts";

// The settings of alerts. Deciding what to send, and sending it, is in health/alerts.ts.

export async function setAlerts(
  context: Context,
  { webhook, command }: AlertSettings = {},
): Promise<AlertSettings> {
  if (webhook === undefined && command === undefined)
    throw invalidOption("Say where alerts go", "Give --webhook, --command or both.");
  if (webhook && !(URL.canParse(webhook) && /^https?:$/.test(new URL(webhook).protocol))) {
    throw invalidOption("The webhook is not a URL", "Give one that starts with https://.");
  }
  await withAlerts(context, async (entry) => {
    const url = webhook ?? entry?.secrets.webhook;
    // A new channel has been told nothing yet.
    const told = Object.entries(entry?.data.told ?? {}).filter(([channel]) =>
      channel === "webhook"
        ? url === entry?.secrets.webhook
        : (command ?? entry?.data.command) === entry?.data.command,
    );
    const data = { command: (command ?? entry?.data.command) || undefined, told: Object.fromEntries(told) };
    await context.records.alerts.save({
      id: ONLY,
      revision: entry?.revision,
      data,
      secrets: url ? { webhook: url } : {},
    });
  });
  return showAlerts(context);
}

export async function showAlerts(context: Context): Promise<AlertSettings & { muted?: Mute[] }> {
  const muted = await readMutes(context);
  const entry = await context.records.alerts.get(ONLY);
  return {
    webhook: entry?.secrets.webhook && new URL(entry.secrets.webhook).origin,
    command: entry?.data.command,
    ...(muted.length > 0 && { muted }),
  };
}

export function removeAlerts(context: Context): Promise<void> {
  return withAlerts(context, () => context.records.alerts.delete(ONLY));
}

export async function testAlerts(context: Context): Promise<void> {
  const channels = channelsOf(await context.records.alerts.get(ONLY));
  if (channels.length === 0)
    throw new CertctlError("NOT_FOUND", "No alerts are set", { hint: "Set them with `certctl alerts set`." });
  for (const [, send] of channels)
    await send(alertOf("test", { message: "Alerts from certctl arrive here" }));
}

export async function mute(context: Context, name: string, options: { for?: string } = {}): Promise<Mute> {
  if (typeof name !== "string" || !/^[^\p{C}]{1,300}$/u.test(name))
    throw invalidOption("That is not a name to mute", "Give the name that `certctl check` warns about.");
  const added = {
    name,
    until: options.for === undefined ? undefined : iso(Date.now() + parseDuration(options.for)),
  };
  const countMuted = async () => (await assess(context)).muted ?? 0;
  await changeMutes(context, name);
  const before = await countMuted();
  await changeMutes(context, name, added);
  if ((await countMuted()) === before)
    context.emit({
      type: "warning",
      message: `No warning about ${name} is muted by this now`,
      hint: "Only sites that certctl does not manage, and certificates that were handed out, can be muted.",
    });
  return added;
}

export async function unmute(context: Context, name: string): Promise<void> {
  const names = (await readMutes(context)).map((each) => each.name);
  if (names.some((each) => each.toLowerCase() === String(name).toLowerCase()))
    return changeMutes(context, name);
  throw new CertctlError("NOT_FOUND", `${name} is not muted`, {
    hint: "`certctl alerts show` lists what is.",
  });
}

function changeMutes(context: Context, name: string, ...added: Mute[]): Promise<void> {
  const isKept = (each: Mute) => isInForce(each) && each.name.toLowerCase() !== name.toLowerCase();
  return context.records.mutes.update(ONLY, (known) => ({
    mutes: [...(known?.mutes.filter(isKept) ?? []), ...added],
  }));
}
