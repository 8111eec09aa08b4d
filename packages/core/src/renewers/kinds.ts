import { basename, dirname, join } from "node:path";
import type { Host } from "../host/host.ts";
import { shellLine } from "../system/process.ts";
import { type Claim, namesIn, type RenewerKind, textOf } from "./claim.ts";

const certbot: RenewerKind = {
  folders: () => ["/etc/letsencrypt"],
  folderOption: /certbot\b.*\s--config-dir[=\s]+["']?([^\s"';]+)/,
  folderOf: (path) => /^(.*)\/(?:live|archive)\/[^/]+\/[^/]+$/.exec(path)?.[1],
  claimsIn: (host, root) =>
    namesIn(host, join(root, "renewal")).flatMap((file): Claim | [] => {
      const [source, name] = [join(root, "renewal", file), file.replace(/\.conf$/, "")];
      if (name === file || /^autorenew\s*=\s*false/im.test(textOf(host, source))) return [];
      const elsewhere = root === "/etc/letsencrypt" ? [] : [root];
      return {
        renewer: "certbot",
        source,
        files: ["fullchain.pem", "cert.pem"].map((each) => join(root, "live", name, each)),
        renew: shellLine(
          "certbot",
          "renew",
          "--cert-name",
          name,
          ...elsewhere.flatMap((each) => ["--config-dir", each]),
        ),
        stop: `Move it to certctl with: ${shellLine("certctl", "import", "certbot", ...elsewhere, "--take-over")}`,
      };
    }),
};

/** A value in one of the shell scripts in which acme.sh and dehydrated keep their settings. */
function variable(text: string, name: string): string | undefined {
  return new RegExp(`^(?:export )?${name}=["']?([^"'\\n]+)`, "m").exec(text)?.[1];
}

const acmeSh: RenewerKind = {
  folders: (home) => [
    join(home, ".acme.sh"),
    ...[
      "/etc/acme.sh",
      "/var/lib/acme",
      process.env.LE_CONFIG_HOME ?? [],
      process.env.LE_WORKING_DIR ?? [],
    ].flat(),
  ],
  folderOption: /acme\.sh\b.*\s--(?:config-|cert-)?home\s+["']?([^\s"';]+)/,
  folderOf: (path) => (path.endsWith(".cer") ? dirname(dirname(path)) : undefined),
  claimsIn(host, home) {
    const root = variable(textOf(host, join(home, "account.conf")), "CERT_HOME") ?? home;
    const program = host.stat(join(home, "acme.sh")) ? join(home, "acme.sh") : "acme.sh";
    return namesIn(host, root).flatMap((folder): Claim | [] => {
      const domain = folder.replace(/_ecc$/, "");
      const source = join(root, folder, `${domain}.conf`);
      const settings = textOf(host, source);
      if (!variable(settings, "Le_Domain")) return [];
      const installed = ["FullChain", "Cert"].flatMap(
        (part) => variable(settings, `Le_Real${part}Path`) ?? [],
      );
      const command = (verb: string) =>
        shellLine(program, verb, "-d", domain, ...(domain === folder ? [] : ["--ecc"]), "--home", home);
      return {
        renewer: "acme.sh",
        source,
        files: [...[`${domain}.cer`, "fullchain.cer"].map((each) => join(root, folder, each)), ...installed],
        renew: command("--renew"),
        stop: `Stop that with: ${command("--remove")}`,
      };
    });
  },
};

const lego: RenewerKind = {
  folders: (home) => [join(home, ".lego"), "/etc/lego", "/var/lib/lego", "/opt/lego"],
  folderOption: /lego\b.*\s--path[=\s]+["']?([^\s"';]+)/,
  folderOf: (path) => /^(.*)\/certificates\/[^/]+$/.exec(path)?.[1],
  claimsIn: (host, root) =>
    namesIn(host, join(root, "certificates")).flatMap((file): Claim | [] => {
      const source = join(root, "certificates", file);
      if (!file.endsWith(".json") || !textOf(host, source).includes('"certUrl"')) return [];
      return {
        renewer: "lego",
        source,
        files: [".crt", ".pem"].map((ending) => source.replace(/\.json$/, ending)),
        stop: `Take its \`lego renew\` out of cron or its timer, and then run: ${shellLine("rm", source)}`,
      };
    }),
};

const dehydrated: RenewerKind = {
  folders: () => ["/var/lib/dehydrated", "/etc/dehydrated", "/usr/local/etc/dehydrated"],
  folderOption: /dehydrated\b.*\s(?:-f|--config)\s+["']?([^\s"';]+)\/[^\s/]+/,
  folderOf: (path) => /^(.*)\/certs\/[^/]+\/[^/]+$/.exec(path)?.[1],
  claimsIn(host, base) {
    const list = domainsFile(host, base);
    // A line is the names, and then perhaps `> alias`, which names the folder in place of the first.
    const listed = textOf(host, list ?? "")
      .toLowerCase()
      .split("\n")
      .map((line) => (/^[^#]*>\s*(\S+)/.exec(line) ?? /^\s*([^\s#]+)/.exec(line))?.[1]);
    return namesIn(host, join(base, "certs")).flatMap((name): Claim | [] => {
      const request = join(base, "certs", name, "cert.csr");
      if (!host.readLink(request) || (list && !listed.includes(name))) return [];
      return {
        renewer: "dehydrated",
        source: list ?? request,
        files: ["fullchain.pem", "cert.pem"].map((each) => join(dirname(request), each)),
        renew: list?.startsWith("/etc/dehydrated/") ? "dehydrated --cron" : undefined,
        stop: list
          ? `Take the line for ${name} out of ${list}.`
          : `Take its \`dehydrated\` command out of cron, and then run: ${shellLine("rm", request)}`,
      };
    });
  },
};

/** Debian keeps the list in /etc, away from the certificates. */
function domainsFile(host: Host, base: string): string | undefined {
  const configured = [base, ...(basename(base) === "dehydrated" ? ["/etc/dehydrated"] : [])].map((folder) =>
    variable(textOf(host, join(folder, "config")), "DOMAINS_TXT"),
  );
  return [configured[0], join(base, "domains.txt"), configured[1]].find((path) => path && host.stat(path));
}

export const RENEWERS = [certbot, acmeSh, lego, dehydrated];
