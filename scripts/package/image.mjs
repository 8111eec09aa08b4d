// Writes the container image as an archive that `docker load` and `podman load` take. It has one layer and no base.
import { createHash } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { outputOf } from "./tools.mjs";

const STATUS = "127.0.0.1:9793";
const SECOND = 1e9;
/** The Debian packages that the shell and the libraries come from, for their licences. */
const SOURCES = ["busybox", "busybox-static", "libc6", "libstdc++6", "libatomic1"];

const SETTINGS = {
  Entrypoint: ["certctl"],
  Cmd: ["daemon", "--apply", "/etc/certctl/certs.yaml", "--metrics", STATUS],
  Env: ["PATH=/usr/bin:/bin", "HOME=/root"],
  WorkingDir: "/",
  Healthcheck: {
    Test: ["CMD", "wget", "-q", "-Y", "off", "-O", "/dev/null", `http://${STATUS}/healthz`],
    Interval: 10 * SECOND,
    Timeout: 5 * SECOND,
    StartPeriod: 120 * SECOND,
    Retries: 3,
  },
};

function layOut(root, { executable, busybox, node, notices }) {
  const at = (path) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    return join(root, path);
  };
  copyFileSync(executable, at("usr/bin/certctl"));
  copyFileSync(busybox, at("bin/busybox"));
  for (const applet of outputOf(busybox, ["--list"]).match(/^(?!busybox$).+/gm))
    symlinkSync("busybox", at(`bin/${applet}`));
  const libraries = outputOf("ldd", [executable]).match(/\/\S+/g);
  const licences = SOURCES.map((name) => `/usr/share/doc/${name}/copyright`).filter(existsSync);
  for (const path of [...libraries, ...licences]) copyFileSync(path, at(path));

  // Node's roots, and not this machine's, which may include a company's own.
  const roots = outputOf(node, ["-p", "require('node:tls').rootCertificates.join('\\n')"]);
  writeFileSync(at("etc/ssl/certs/ca-certificates.crt"), roots);
  writeFileSync(at("etc/passwd"), "root:x:0:0:root:/root:/bin/sh\n");
  writeFileSync(at("etc/group"), "root:x:0:\n");
  writeFileSync(at("usr/share/doc/certctl/THIRD-PARTY-NOTICES.txt"), notices);
  for (const [path, mode] of Object.entries({
    tmp: 0o1777,
    root: 0o700,
    "var/lib/certctl": 0o700,
    run: 0o755,
  })) {
    mkdirSync(at(path));
    chmodSync(at(path), mode);
  }
}

export function writeImage(path, release, scratch) {
  const { version, date } = release;
  const [root, archive] = [join(scratch, "image-root"), join(scratch, "image")];
  const pack = (file, folder, ...names) =>
    outputOf("tar", [
      "--sort=name",
      `--mtime=${date.toISOString()}`,
      "--owner=0",
      "--group=0",
      "--numeric-owner",
      "-cf",
      file,
      "-C",
      folder,
      ...names,
    ]);
  layOut(root, release);
  mkdirSync(archive);
  const layer = join(archive, "layer.tar");
  pack(layer, root, ".");
  const digest = `sha256:${createHash("sha256").update(readFileSync(layer)).digest("hex")}`;
  const config = {
    architecture: "amd64",
    os: "linux",
    created: date.toISOString(),
    config: SETTINGS,
    rootfs: { type: "layers", diff_ids: [digest] },
  };
  const tags = [`certctl:${version.replaceAll("~", "-")}`, "certctl:latest"];
  writeFileSync(join(archive, "config.json"), JSON.stringify(config));
  writeFileSync(
    join(archive, "manifest.json"),
    JSON.stringify([{ Config: "config.json", RepoTags: tags, Layers: ["layer.tar"] }]),
  );
  pack(path, archive, "manifest.json", "config.json", "layer.tar");
}
