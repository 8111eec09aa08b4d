import type { InstallOptions } from "../api/targets.ts";
import type { Context } from "../context.ts";
import { PathOwners } from "../deploy/files/path-owners.ts";
import { openServer, serverKey } from "../deploy/server.ts";
import type { Binding, Target } from "../model/binding.ts";
import type { Request } from "../model/certificate.ts";
import { namesIn } from "../operations/stray-lines.ts";
import { outlineOf } from "../reconcile/certificates.ts";
import { TargetCheck } from "../reconcile/dry-run.ts";
import { bindingChanges } from "./changes.ts";
import type { EntryOptions } from "./file.ts";
import { prepareEntry } from "./plan.ts";

/**
 * No record says that a server was edited, or with which options, but a file that rebuilds the host has to. So
 * for a server that has our lines, this finds the options under which there is nothing left to edit.
 */
export async function withConsent(
  outer: Context,
  { name, request }: { name: string; request: Request },
  binding: Binding,
  entry: EntryOptions,
): Promise<EntryOptions> {
  const context = { ...outer, emit() {} };
  const edits: (Partial<InstallOptions> | undefined)[] = [];
  for (const target of binding.targets) edits.push(await editOf(context, name, request, target));
  for (const redirect of edits.some(Boolean) ? [undefined, false] : []) {
    const install = entry.install?.map((each, index) =>
      edits[index] ? { ...each, ...edits[index], redirect } : each,
    );
    const options = { ...entry, install };
    const named = { name, request: entry.external ? undefined : request, listed: { options } };
    const shared = {
      check: new TargetCheck(context),
      owners: new PathOwners(context.host),
      stuck: [],
      whole: { prunes: false },
    };
    const job = await prepareEntry(context, named, shared).catch(() => undefined);
    if (job && bindingChanges(binding, job.intent.bind(binding), true).length === 0) return options;
  }
  return entry;
}

/** Undefined if its server has no lines for this certificate, or cannot be read. */
async function editOf(context: Context, name: string, request: Request, target: Target) {
  const key = serverKey(target);
  if (!(await context.host.once(`edited ${key}`, () => namesIn(context, target))).includes(name))
    return undefined;
  const opened = await context.host.once(`opened ${key}`, () =>
    openServer(context, target).catch(() => undefined),
  );
  if (!opened) return undefined;
  const { listeners } = opened.server.usage(outlineOf(name, request), target.files);
  const ports = listeners.flatMap(({ address }) => ("port" in address ? address.port : []));
  return { editConfig: true, httpsPort: ports.includes(443) ? undefined : ports[0] };
}
