import { join } from "node:path";
import { freePort } from "./ports.ts";
import { runOk, start } from "./process.ts";
import { scratch, writeFile } from "./scratch.ts";

export type Bind = Awaited<ReturnType<typeof startBind>>;

/** A new TSIG key, in a file as `tsig-keygen` writes it. */
export async function tsigKey(name = "certctl", algorithm = "hmac-sha256") {
  const { stdout: text } = await runOk("tsig-keygen", ["-a", algorithm, name]);
  const secret = /secret "(.*)"/.exec(text)?.[1] as string;
  return { name, algorithm, secret, text, file: writeFile(join(scratch(), "tsig.key"), text, 0o600) };
}

/**
 * BIND as the primary of some zones, each given as lines of a zone file. `key` may update them all, and
 * `otherKeys` are known to it but allowed nothing. It never recurses or notifies, so it stays on loopback.
 */
export async function startBind(zones: Record<string, string[]>, otherKeys: { text: string }[] = []) {
  const [dir, port, key] = [scratch(), await freePort(), await tsigKey()];
  const statements = Object.entries(zones).map(([zone, records]) => {
    const head = ["$TTL 60", "@ SOA ns hostmaster 1 3600 600 86400 1", "@ NS ns", "ns A 127.0.0.1"];
    const file = writeFile(join(dir, `${zone}.zone`), [...head, ...records, ""].join("\n"));
    return `zone "${zone}" { type primary; file "${file}"; update-policy { grant ${key.name} zonesub ANY; }; };`;
  });
  const config = `
    options {
      directory "${dir}"; pid-file none; session-keyfile none;
      listen-on port ${port} { 127.0.0.1; }; listen-on-v6 { none; };
      recursion no; notify no; dnssec-validation no;
    };
    controls { };
    ${[key, ...otherKeys].map(({ text }) => text).join("")}
    ${statements.join("\n")}`;
  const server = start("named", ["-g", "-n", "1", "-c", writeFile(join(dir, "named.conf"), config)]);
  await server.waitForOutput(/ running\n/);

  const address = `127.0.0.1:${port}`;
  const dig = async (...args: string[]) =>
    (await runOk("dig", ["-r", "@127.0.0.1", "-p", port, ...args])).stdout;
  return {
    address,
    port,
    key,
    /** All that `certctl issue` needs to answer challenges here. */
    args: ["--dns-rfc2136", address, "--dns-rfc2136-key-file", key.file],
    /** A `--dns-hook` that does the same with nsupdate. */
    hook: `[ "$CERTCTL_ACTION" = present ] && verb=add || verb=delete
      printf 'server 127.0.0.1 ${port}\\nupdate %s %s 10 TXT "%s"\\nsend\\n' \\
        $verb "$CERTCTL_RECORD_NAME" "$CERTCTL_RECORD_VALUE" | nsupdate -k ${key.file}`,
    /** Runs nsupdate's commands, such as `add a.zone.test 10 TXT "x"`, as one update. */
    update: (...commands: string[]) =>
      runOk("nsupdate", ["-k", key.file], {
        input: [`server 127.0.0.1 ${port}`, ...commands, "send\n"].join("\n"),
      }),
    /** The TXT values at a name. */
    txt: async (name: string) =>
      [...(await dig("+short", name, "TXT")).matchAll(/^"(.*)"$/gm)].map(([, value]) => value as string),
    log: () => server.seen.output,
  };
}
