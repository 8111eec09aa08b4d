import { CertctlError, type ErrorCode } from "../api/errors.ts";
import { SharedHooks } from "../challenges/hooks.ts";
import { sourceOf } from "../issuers/kinds.ts";
import type { Binding } from "../model/binding.ts";
import { currentVersion, fallbackTerms, type Terms } from "../model/certificate.ts";
import { isOverdue } from "../model/policy.ts";
import type { Issuer, Task } from "../seams/issuer.ts";
import { amend, joinErrors, throwIfAborted, toCertctlError } from "../system/failure.ts";
import type { CertificateEntry } from "./certificates.ts";
import { commit } from "./commit.ts";
import type { Job, Step, Turn } from "./job.ts";
import { taskFor } from "./task.ts";

// A second CA, for when the first is failing and the certificate would otherwise run out.

/** A failed validation or hook is our own fault, and would fail at any CA. */
const FAULTS_OF_THE_CA: readonly ErrorCode[] = [
  "ACME_UNREACHABLE",
  "ACME_UNTRUSTED",
  "ACME_RETRY_LATER",
  "ACME_REFUSED",
  "ACME_BAD_REPLY",
];

/** Renews at the fallback if it is time for that. Otherwise, or if that fails too, throws the first CA's error. */
export async function fallBack(
  run: Turn,
  job: Job,
  entry: CertificateEntry,
  binding: Partial<Binding>,
  first: CertctlError,
): Promise<Step> {
  const terms = fallbackTerms(entry.data);
  if (!terms || !FAULTS_OF_THE_CA.includes(first.code) || !isOverdue(currentVersion(entry.data))) throw first;
  try {
    const obtained = await atFallback(run, job, terms, entry, binding, (issuer, task) => issuer.obtain(task));
    const step = await commit(run.context, job.name, entry.data, entry, obtained, "renewed", terms);
    const message = `It came from the fallback CA, since: ${first.message}`;
    run.context.emit({
      type: "warning",
      name: job.name,
      message,
      hint: "The next renewal goes back to the first CA.",
    });
    return step;
  } catch (error) {
    throwIfAborted(run.signal);
    // Without the first CA's Retry-After, which says nothing about when to ask the second again.
    const { retryAt: _, ...info } = first.toJSON();
    throw joinErrors(
      new CertctlError(info.code, info.message, { ...info, cause: first.cause }),
      toCertctlError(error),
      "The fallback failed too: ",
    );
  }
}

/** A dry run at the fallback, so that it is known to work before it is needed. `registers` makes its real account too. */
export async function rehearseFallback(
  run: Turn,
  job: Job,
  wanted: Terms,
  entry: CertificateEntry | undefined,
  binding: Partial<Binding> | undefined,
  registers: boolean,
): Promise<void> {
  const terms = fallbackTerms(wanted);
  if (!terms) return;
  const message = `Trying the fallback CA too: ${sourceOf(terms.request).aspects.issuer}`;
  run.context.emit({ type: "notice", name: job.name, message });
  try {
    await atFallback(run, job, terms, entry, binding, async (issuer, task) => {
      if (registers) await issuer.register?.(task);
      await issuer.rehearse(task);
    });
  } catch (cause) {
    const error = toCertctlError(cause);
    const hint = error.hint.replace(/--(eab-kid|eab-key-file|directory-ca|directory)\b/g, "--fallback-$1");
    throw amend(error, [`That is the fallback CA, ${sourceOf(terms.request).aspects.issuer}.`], hint);
  }
}

/** With a run of the hooks of its own, since the shared one may be over. */
async function atFallback<T>(
  run: Turn,
  job: Job,
  terms: Terms,
  entry: CertificateEntry | undefined,
  binding: Partial<Binding> | undefined,
  work: (issuer: Issuer, task: Task) => Promise<T>,
): Promise<T> {
  await run.hooks.leave(job.name);
  const hooks = new SharedHooks(run.context, [job.name], run.signal);
  const issuer = await run.issuers.of(terms.request, job.intent?.fallbackSetup);
  return work(issuer, taskFor({ ...run, hooks }, job, terms, entry, binding));
}
