// Containers on the test host. No registry is in reach, so the images are made from its own nginx and HAProxy,
// with the paths, users and commands of the official ones.
import { copyFileSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { curl, systemctl } from "./host.ts";
import { runOk, scratch, waitFor, writeFile } from "./index.ts";

export const IMAGES = { nginx: "nginx:stable", haproxy: "haproxy:lts" };

const SETTINGS = {
  nginx: ['CMD ["nginx", "-g", "daemon off;"]', "STOPSIGNAL SIGQUIT"],
  haproxy: ['CMD ["haproxy", "-W", "-db", "-f", "/usr/local/etc/haproxy/haproxy.cfg"]', "USER haproxy"],
};

export const nginxMain = (http: string) =>
  `user www-data;\nerror_log /var/log/nginx/error.log notice;\npid /run/nginx.pid;\nevents {}\nhttp {\n${http}\n}\n`;

export async function makeImages(...engines: string[]): Promise<void> {
  const root = join(scratch(), "root");
  const at = (path: string) => {
    mkdirSync(dirname(join(root, path)), { recursive: true, mode: 0o755 });
    return join(root, path);
  };
  const programs = ["/usr/sbin/nginx", "/usr/sbin/haproxy", "/bin/sh", "/usr/bin/sleep"];
  const libraries = (await runOk("ldd", programs)).stdout.match(/\/\S+(?= \()/g) ?? [];
  for (const path of [...programs, ...libraries, "/etc/passwd", "/etc/group"]) copyFileSync(path, at(path));
  for (const folder of ["etc/nginx/conf.d", "usr/local/etc/haproxy", "var/lib/nginx", "run", "tmp"])
    mkdirSync(at(folder), { mode: 0o755 });
  symlinkSync("/dev/stdout", at("var/log/nginx/access.log"));
  symlinkSync("/dev/stderr", at("var/log/nginx/error.log"));
  writeFile(at("etc/nginx/nginx.conf"), nginxMain("include /etc/nginx/conf.d/*.conf;"));
  const archive = `${root}.tar`;
  await runOk("tar", ["-C", root, "-cf", archive, "."]);
  if (engines.includes("docker")) await systemctl("start", "docker");
  for (const engine of engines)
    for (const [server, image] of Object.entries(IMAGES)) {
      const changes = [...SETTINGS[server], "ENV PATH=/usr/sbin:/usr/bin:/bin"];
      await runOk(engine, ["import", ...changes.flatMap((each) => ["--change", each]), archive, image]);
    }
}

/** As on a real container host, which has neither server. */
export function removeHostServers(): void {
  for (const path of ["/usr/sbin/nginx", "/usr/sbin/haproxy", "/etc/nginx", "/etc/haproxy"])
    rmSync(path, { recursive: true, force: true });
}

export const untilAnswered = (url: string, ...options: string[]) =>
  waitFor(`an answer from ${url}`, async () => (await curl(url, ...options)).status > 0, 60_000);
