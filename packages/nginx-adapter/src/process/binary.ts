import type { Host } from "@certctl/core/adapter";

/** Where builds from source, OpenResty and Homebrew put it. */
const OTHER_FOLDERS = ["/usr/local/nginx/sbin", "/usr/local/openresty/nginx/sbin", "/opt/homebrew/bin"];

/** The nginx program and its compiled-in paths, which may be relative to the prefix. */
export interface Binary {
  path: string;
  /** Empty if it does not say. */
  version: number[];
  prefix: string;
  config: string;
  pid: string;
  errorLog: string;
}

export function findBinary(host: Host): Promise<Binary | undefined> {
  return host.unplanned.once("nginx binary", () => readBinary(host));
}

async function readBinary(host: Host): Promise<Binary | undefined> {
  const path = host.findProgram("nginx", OTHER_FOLDERS);
  if (!path) return undefined;
  const { stdout, stderr } = await host.run(path, ["-V"]);
  const option = (name: string) => {
    const [, quoted, plain] = new RegExp(` --${name}=(?:'([^']*)'|(\\S+))`).exec(stderr + stdout) ?? [];
    return quoted ?? plain;
  };
  return {
    path,
    version:
      /version: \S+\/([\d.]+)/
        .exec(stderr + stdout)?.[1]
        ?.split(".")
        .map(Number) ?? [],
    prefix: option("prefix") ?? "/usr/local/nginx",
    config: option("conf-path") ?? "conf/nginx.conf",
    pid: option("pid-path") ?? "logs/nginx.pid",
    errorLog: option("error-log-path") ?? "logs/error.log",
  };
}
