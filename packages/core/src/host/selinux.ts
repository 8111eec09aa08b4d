import type { Host } from "./host.ts";

// Written from the stock policy of CentOS Stream 9, and not run on a system that enforces it.

const STATE = "/sys/fs/selinux/enforce";

export function isEnforcing(host: Host): boolean {
  return host.stat(STATE) !== undefined && host.readPart(STATE, 0, 1).toString() === "1";
}

/** A new file gets its folder's label, and the one that it replaces may have been given another. */
export async function copyLabel(host: Host, from: string, to: string): Promise<void> {
  // A file system without labels refuses, and loses nothing by that. The server's own check shows any other failure.
  if (host.stat(STATE)) await host.run("chcon", [`--reference=${host.realPath(from)}`, "--", to]);
}

const ADVICE = {
  files: "`restorecon -R` on the certificate's folder gives its files their usual label",
  route:
    "nginx needs `setsebool -P httpd_can_network_relay 1` to reach a loopback port, and a webroot needs the label httpd_sys_content_t",
};

/** A server that SELinux has refused says only "Permission denied", or nothing. */
export function withSelinuxHint(host: Host, hint: string, about: keyof typeof ADVICE): string {
  if (!isEnforcing(host)) return hint;
  return `${hint}\nSELinux is enforcing: \`ausearch -m avc -ts recent\` shows what it has denied. ${ADVICE[about]}.`;
}
