import { dirname, isAbsolute, join } from "node:path";
import { CertctlError } from "../api/errors.ts";
import type { KeyType } from "../api/key-type.ts";
import type { Host } from "../host/host.ts";
import type { SolverSettings, Validation } from "../model/binding.ts";
import type { DnsProviderPlugin } from "../seams/dns-provider.ts";
import { formatAddress } from "../system/address.ts";
import { shellQuote } from "../system/process.ts";
import type { RunHooks } from "./command-line.ts";
import { readSections, type Sections } from "./renewal-file.ts";

/** Settings with no bearing on a renewal, or that are read below. Any other is named in a note. */
const UNDERSTOOD =
  /^(account|server|autorenew|authenticator|installer|key_type|rsa_key_size|elliptic_curve|reuse_key|webroot_path|http01_(port|address)|(pre|post|renew|deploy)_hook|manual_.*|pref_challs|preferred_chain|(preferred|required)_profile|dns_rfc2136_.*|(config|work|logs)_dir|no_verify_ssl|user_agent)$/;

/** One certificate's renewal settings in certctl's terms. What cannot be carried over is added to `notes`. */
export class RenewalSettings {
  readonly notes: string[] = [];
  /** The notes that no longer apply once the certificate has been taken over. */
  readonly untilTakenOver = new Set<string>();
  /** The pre- and post-hook, filled in when `validation` is called. */
  challengeHooks: Pick<Validation, "preHook" | "postHook"> = {};
  readonly #host: Host;
  readonly #root: string;
  readonly #provider: DnsProviderPlugin | undefined;
  readonly #sections: Sections;
  readonly #given = new Map<string, string>();

  /** `hooks` are those that each run of certbot is given, which win over the certificate's own. */
  constructor(
    host: Host,
    root: string,
    path: string,
    providers: readonly DnsProviderPlugin[] = [],
    hooks: RunHooks = {},
  ) {
    this.#host = host;
    this.#root = root;
    this.#sections = readSections(this.#host, path);
    // A full disk leaves these files empty. The defaults would then name the wrong CA and the wrong key.
    if (!this.get("authenticator")) {
      throw new CertctlError("INVALID_FILE", `${path} names no authenticator under [renewalparams]`, {
        hint: "Restore it, or issue the certificate anew with `certctl issue --acme`.",
      });
    }
    this.#takeHooks(hooks);
    this.#provider = providers.find(({ certbot = {} }) => Object.hasOwn(certbot, this.#authenticator()));
    for (const [key, values] of this.#sections.get("renewalparams") ?? []) {
      if (!UNDERSTOOD.test(key) && !this.#isProviderSetting(key) && values.length > 0)
        this.notes.push(`The setting ${key} has no counterpart`);
    }
    if (this.top("renew_before_expiry"))
      this.notes.push("renew_before_expiry is dropped: the CA's advice or the lifetime decides");
    if (this.get("autorenew") && !this.flag("autorenew"))
      this.notes.push("certbot was told not to renew it, but certctl will; `certctl remove` drops it");
    if (this.flag("no_verify_ssl"))
      this.notes.push("no_verify_ssl is dropped: the CA is always verified, by --directory-ca if need be");
  }

  top(key: string): string | undefined {
    return this.#sections.get("")?.get(key)?.[0];
  }

  /** An unquoted comma makes a list of what a person meant as one command. */
  get(key: string): string | undefined {
    const values = this.#sections.get("renewalparams")?.get(key);
    return this.#given.get(key) ?? values?.text ?? values?.[0];
  }

  flag(key: string): boolean {
    return this.get(key)?.toLowerCase() === "true";
  }

  /** A file from before certbot knew ECDSA has no key_type. */
  keyType(): KeyType {
    const isEc = this.get("key_type")?.toLowerCase() === "ecdsa";
    const wanted = isEc ? (this.get("elliptic_curve") ?? "secp256r1") : (this.get("rsa_key_size") ?? "2048");
    const known: Record<string, KeyType> = {
      secp256r1: "p256",
      secp384r1: "p384",
      2048: "rsa2048",
      3072: "rsa3072",
      4096: "rsa4096",
    };
    if (Object.hasOwn(known, wanted) && known[wanted]) return known[wanted];
    const nearest = isEc ? "p384" : Number(wanted) > 2048 ? "rsa4096" : "rsa2048";
    this.notes.push(`Its next key will be ${nearest}, as there is no ${wanted}`);
    return nearest;
  }

  validation(names: string[]): Validation | undefined {
    const solver = this.#solver(names);
    const hooks = {
      preHook: this.hook("pre", this.get("pre_hook")),
      postHook: this.hook("post", this.get("post_hook")),
    };
    this.challengeHooks = hooks;
    if (solver) return { solver, ...hooks };
    this.#noteForNow(
      `It cannot be renewed yet: the authenticator ${this.get("authenticator")} does not carry over, so --take-over looks for a challenge route`,
    );
    if (hooks.preHook || hooks.postHook)
      this.#noteForNow("Its pre- and post-hook are carried over only by --take-over");
    return undefined;
  }

  /** certbot runs the scripts in `renewal-hooks/<stage>` first, and each hook whether or not another failed. */
  hook(stage: "pre" | "post" | "deploy", own: string | undefined): string | undefined {
    const folder = join(this.#root, "renewal-hooks", stage);
    const scripts = this.#host
      .list(folder)
      .sort()
      .map((name) => join(folder, name))
      .filter((path) => isScript(this.#host, path));
    // certctl renews elsewhere, so such a hook would go on copying the old certificate, and succeed.
    const live = join(this.#root, "live");
    const texts = [
      own ?? "",
      ...[...scripts, own?.split(/\s/)[0] ?? ""]
        .filter((path) => isScript(this.#host, path))
        .map((path) => this.#host.readPart(path, 0, 1024 * 1024).toString()),
    ];
    if (texts.some((text) => text.includes(live) || text.includes("letsencrypt/live")))
      this.#noteForNow(
        `Its ${stage}-hook names ${live}, which certctl updates only after --take-over; until then use $RENEWED_LINEAGE`,
      );
    if (scripts.length === 0) return own;
    this.notes.push(`Its ${stage}-hook runs ${scripts.join(", ")}, so keep ${folder}`);
    const commands = [
      ...scripts.map(shellQuote),
      ...(own && !scripts.includes(own) ? [`sh -c ${shellQuote(own)}`] : []),
    ];
    return `status=0; ${commands.map((command) => `${command} || status=$?; `).join("")}exit $status`;
  }

  /**
   * certbot's post-hook runs once the new files are in place, and ours before. So it stays one only where it
   * undoes a pre-hook that frees the port.
   */
  #takeHooks({ pre, post, deploy }: RunHooks): void {
    const freesPort =
      this.get("authenticator") === "standalone" && (pre ?? this.get("pre_hook")) !== undefined;
    if (pre && freesPort) this.#given.set("pre_hook", pre);
    if (post && freesPort) this.#given.set("post_hook", post);
    const late = freesPort || pre ? undefined : post;
    const named = deploy ?? (late && (this.get("renew_hook") ?? this.get("deploy_hook")));
    // A script in that folder runs anyway.
    const own = late && dirname(named ?? "") === join(this.#root, "renewal-hooks/deploy") ? undefined : named;
    const command = own && late ? `sh -c ${shellQuote(own)} && sh -c ${shellQuote(late)}` : (own ?? late);
    if (command) this.#given.set("renew_hook", command);
    if (pre && !freesPort)
      this.notes.push(
        "The pre- and post-hook of certbot's runs are left out, as only standalone needs a server stopped",
      );
  }

  #noteForNow(note: string): void {
    this.notes.push(note);
    this.untilTakenOver.add(note);
  }

  #solver(names: string[]): SolverSettings | undefined {
    switch (this.get("authenticator")) {
      case "standalone": {
        const port = Number(this.get("http01_port") ?? 80);
        return Number.isInteger(port) && port > 0 && port < 65536
          ? { type: "standalone", port, address: this.get("http01_address") }
          : undefined;
      }
      case "webroot": {
        const map = this.#sections.get("webroot_map");
        const fallback = this.#sections.get("renewalparams")?.get("webroot_path")?.at(-1) ?? "";
        const roots = names.map((name) => [name, map?.get(name)?.[0] ?? fallback] as const);
        return roots.every(([, root]) => isAbsolute(root))
          ? { type: "webroot", webroots: Object.fromEntries(roots) }
          : undefined;
      }
      case "manual": {
        const [present, cleanUp = "true"] = [this.get("manual_auth_hook"), this.get("manual_cleanup_hook")];
        if (!present || !this.get("pref_challs")?.startsWith("dns")) return undefined;
        return {
          type: "dns-hook",
          command: `if [ "$CERTCTL_ACTION" = present ]; then sh -c ${shellQuote(present)}; else sh -c ${shellQuote(cleanUp)}; fi`,
        };
      }
      case "dns-rfc2136": {
        const keyFile = this.get("dns_rfc2136_credentials") ?? "";
        const credentials =
          isAbsolute(keyFile) && this.#host.stat(keyFile)
            ? readSections(this.#host, keyFile).get("")
            : undefined;
        const [host] = credentials?.get("dns_rfc2136_server") ?? [];
        const port = Number(credentials?.get("dns_rfc2136_port")?.[0] ?? 53);
        return host ? { type: "dns-rfc2136", server: formatAddress({ host, port }), keyFile } : undefined;
      }
      default:
        return this.#provider && this.#providerSolver(this.#provider);
    }
  }

  /** Older plugins put their package before their name and their settings: `certbot-dns-desec:dns-desec`. */
  #authenticator(): string {
    return this.get("authenticator")?.replace(/^.*:(?=dns-)/, "") ?? "";
  }

  /** A plugin's fixed wait is not needed, since certctl watches the name servers. */
  #isProviderSetting(key: string): boolean {
    const file = this.#provider?.certbot?.[this.#authenticator()];
    return !!this.#provider && (key.endsWith("_propagation_seconds") || key.replace(/^.*:/, "") === file);
  }

  #providerSolver({ name, certbot, certbotNote }: DnsProviderPlugin): SolverSettings | undefined {
    const setting = certbot?.[this.#authenticator()];
    const keys = [...(this.#sections.get("renewalparams")?.keys() ?? [])];
    const credentials =
      setting && this.get(keys.find((key) => key.replace(/^.*:/, "") === setting) ?? setting);
    if (setting && !(credentials && isAbsolute(credentials) && this.#host.stat(credentials))) {
      this.notes.push(`Its DNS credentials are not at ${credentials ?? "any path that it names"}`);
      return undefined;
    }
    if (credentials) this.notes.push(`Its DNS credentials are read from ${credentials}, so keep that file`);
    if (certbotNote) this.notes.push(certbotNote);
    return { type: "dns-provider", provider: name, credentials };
  }
}

function isScript(host: Host, path: string): boolean {
  const stats = isAbsolute(path) && !path.endsWith("~") ? host.stat(path) : undefined;
  return stats?.isFile() === true && (stats.mode & 0o111) !== 0;
}
