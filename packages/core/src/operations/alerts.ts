import { CertctlError } from "../api/errors.ts";
import type { AlertSettings } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { alertOf, channelsOf, withAlerts } from "../health/alerts.ts";
import { ONLY } from "../model/settings.ts";
import { invalidOption } from "../system/failure.ts";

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

export async function showAlerts(context: Context): Promise<AlertSettings> {
  const entry = await context.records.alerts.get(ONLY);
  return {
    webhook: entry?.secrets.webhook && new URL(entry.secrets.webhook).origin,
    command: entry?.data.command,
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
