import { existsSync } from "node:fs";
import { join } from "node:path";
import { defer } from "./cleanup.ts";
import { childrenOf, isAlive, run, runOk, shellQuote, stopMaster } from "./process.ts";
import { readText, scratch, writeFile } from "./scratch.ts";
import { waitFor } from "./wait.ts";

export interface NginxOptions {
  /** The body of the `http` block. */
  http?: string;
  /** Directives for the top of the main context: `load_module`, a `stream` block. */
  main?: string;
  /** A whole configuration instead. It must say `pid <dir>/nginx.pid`, as `nginxConfig` does. */
  text?: string | Uint8Array;
  dir?: string;
}

export type Nginx = ReturnType<typeof createNginx>;

/** A configuration under which nginx writes nowhere but `dir`. */
export function nginxConfig(dir: string, { http = "", main = "" }: NginxOptions): string {
  const tempPaths = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"].map(
    (kind) => `  ${kind}_temp_path "${dir}/temp-${kind}";`,
  );
  return `${main}
worker_processes 1;
pid "${dir}/nginx.pid";
error_log "${dir}/error.log" notice;
events {}
http {
  access_log off;
${tempPaths.join("\n")}
${http}
}
`;
}

/** Writes the configuration and starts nothing. nginx runs as a daemon, so hooks can stop and start it too. */
export function createNginx(options: NginxOptions = {}) {
  const dir = options.dir ?? scratch();
  const config = join(dir, "nginx.conf");
  const pidFile = join(dir, "nginx.pid");
  const errorLog = join(dir, "error.log");
  const log = () => (existsSync(errorLog) ? readText(errorLog) : "");

  /** Rewrites the configuration, without a reload. */
  const configure = (next: NginxOptions) => writeFile(config, next.text ?? nginxConfig(dir, next));

  /** The master's pid, if it runs. */
  function pid(): number | undefined {
    try {
      const master = Number(readText(pidFile));
      return master > 0 && isAlive(master) ? master : undefined;
    } catch {
      // An upgrade of the binary renames the file at any moment.
      return undefined;
    }
  }

  function workers(): number[] {
    const master = pid();
    return master ? childrenOf(master) : [];
  }

  // Remembered because a test may delete or spoil the pid file.
  let started: number | undefined;

  async function start(): Promise<void> {
    await runOk("nginx", ["-c", config]);
    await waitFor("nginx to start a worker", () => workers().length > 0);
    started = pid();
  }

  async function stop(): Promise<void> {
    // What the pid file names is ours only if it runs our configuration.
    for (const master of new Set([started, pid()])) {
      if (master && isAlive(master) && readText(`/proc/${master}/cmdline`).includes(config))
        await stopMaster(master);
    }
  }

  /** Returns once the old workers are gone, so close any connection to them first. */
  async function reload(): Promise<void> {
    const old = workers();
    await runOk("nginx", ["-c", config, "-s", "reload"]);
    await waitFor("nginx to replace its workers", () => !old.some(isAlive)).catch((error) => {
      throw new Error(`${error.message}\n${log()}`);
    });
  }

  configure(options);
  defer(stop);
  const commandLine = `PATH="$PATH:/usr/sbin" nginx -c ${shellQuote(config)}`;
  return {
    dir,
    config,
    pidFile,
    errorLog,
    /** For hooks: as it stands it starts this nginx; add ` -s stop` or ` -s reload`. */
    commandLine,
    log,
    configure,
    check: () => run("nginx", ["-t", "-c", config]),
    pid,
    workers,
    /** How often the master was told to reload. */
    reloads: () => log().match(/SIGHUP\) received/g)?.length ?? 0,
    start,
    stop,
    reload,
  };
}

export async function startNginx(options: NginxOptions): Promise<Nginx> {
  const nginx = createNginx(options);
  await nginx.start();
  return nginx;
}
