import { Writable } from "node:stream";
import { throwIfAborted } from "@certctl/core/system";
import { printable } from "./text.ts";

export function canPrompt(): boolean {
  // Asked in this order because merely looking at `process.stdin` takes milliseconds.
  return Boolean(process.stderr.isTTY && process.stdin.isTTY);
}

/** One line from the terminal, empty at the end of input. A secret is not echoed. */
export async function ask(
  question: string,
  { signal, secret = false }: { signal: AbortSignal; secret?: boolean },
): Promise<string> {
  const { createInterface } = await import("node:readline");
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({
    input: process.stdin,
    output: silence,
    terminal: secret,
    signal,
    historySize: 0,
  });
  // While echo is off, Ctrl-C arrives as a key.
  lines.on("SIGINT", () => process.kill(process.pid, "SIGINT"));
  process.stderr.write(`\r\x1b[K${printable(question)} `);
  const answer = await new Promise<string>((resolve) =>
    lines.once("line", resolve).once("close", () => resolve("")),
  );
  lines.close();
  if (secret || signal.aborted) process.stderr.write("\n");
  throwIfAborted(signal);
  return answer;
}

/** `usual` is what Enter alone means. The end of input is always a no. */
export async function confirm(
  question: string,
  signal: AbortSignal,
  usual: "yes" | "no" = "no",
): Promise<boolean> {
  const answer = (await ask(`${question} ${usual === "yes" ? "[Y/n]" : "[y/N]"}`, { signal })).trim();
  return /^y(es)?$/i.test(answer || (process.stdin.readableEnded ? "no" : usual));
}

/** What `--agree-tos` said, else the question to a person at a terminal. */
export function termsConsent(given: boolean | undefined, signal: AbortSignal) {
  const askTerms = (url: string | undefined) =>
    confirm(`Do you agree to the CA's terms of service${url ? ` at ${url}` : ""}?`, signal);
  return given ?? (canPrompt() && askTerms);
}
