import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import * as v from "valibot";
import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import { lastWords, type RunResult } from "../system/process.ts";
import { SECOND } from "../system/time.ts";
import { type Container, isWithin, longestFirst } from "./container.ts";

// Docker and Podman, through their commands, which agree on all that is asked here.

const ENGINES = ["docker", "podman"];
const PATIENCE = 20 * SECOND;
/** Where the images keep their servers' configurations, and their users. */
const CONFIG_FOLDERS = ["/etc", "/usr/local/etc"];

const texts = v.nullish(v.array(v.string()), []);
const portsSchema = v.nullish(
  v.record(v.string(), v.nullish(v.array(v.object({ HostIp: v.string(), HostPort: v.string() })), [])),
  {},
);
const inspectionSchema = v.array(
  v.object({
    Id: v.string(),
    Name: v.string(),
    Path: v.string(),
    Args: texts,
    State: v.object({ Status: v.string(), Pid: v.number() }),
    Config: v.object({
      User: v.nullish(v.string(), ""),
      Env: texts,
      Labels: v.nullish(v.record(v.string(), v.string()), {}),
    }),
    HostConfig: v.object({ NetworkMode: v.string(), PortBindings: portsSchema }),
    NetworkSettings: v.object({ Ports: portsSchema }),
    Mounts: v.nullish(
      v.array(
        v.object({
          Type: v.string(),
          Name: v.optional(v.string()),
          Source: v.optional(v.string(), ""),
          Destination: v.string(),
        }),
      ),
      [],
    ),
  }),
);
type Inspection = v.InferOutput<typeof inspectionSchema>[number] & { engine: string };

/** Undefined if no engine has it. Throws if an engine that may have it does not answer. */
export async function findInEngines(host: Host, name: string): Promise<Container | undefined> {
  const { found, failure } = await inspectAll(host);
  const exact = found.filter(
    (each) => nameOf(each) === name || (name.length >= 12 && each.Id.startsWith(name)),
  );
  const ofService = found.filter((each) => serviceOf(each) === name || fullServiceOf(each) === name);
  const running = ofService.filter(isRunning);
  const [one, ...more] = exact.length > 0 ? exact : running.length > 0 ? running : ofService;
  if (one && more.length > 0)
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `Several containers go by ${name}: ${[one, ...more].map(nameOf).join(", ")}`,
      {
        hint: "Give `certctl install` or `issue` one of those names with --container.",
      },
    );
  if (!one && failure) throw failure;
  // Another project may come to have a service of that name.
  return one && describe(host, exact.length > 0 ? name : (fullServiceOf(one) ?? name), one, found);
}

/** The name to give for the container in which this process runs. A service's outlives its containers. */
export async function containerNameOf(host: Host, pid: number): Promise<string | undefined> {
  const { found } = await inspectAll(host);
  const mountsOf = (id: number) => host.processes.read(`${id}/ns/mnt`, "link");
  const own = found.find(
    (each) => isRunning(each) && mountsOf(pid) && mountsOf(each.State.Pid) === mountsOf(pid),
  );
  const service = own && serviceOf(own);
  const isSole = found.filter((each) => serviceOf(each) === service || nameOf(each) === service).length === 1;
  return own && (service && isSole ? service : nameOf(own));
}

const nameOf = ({ Name }: Inspection) => Name.replace(/^\//, "");
const serviceOf = ({ Config }: Inspection) =>
  Config.Labels["com.docker.compose.oneoff"] === "True"
    ? undefined
    : Config.Labels["com.docker.compose.service"];
const fullServiceOf = (each: Inspection) =>
  serviceOf(each) && `${each.Config.Labels["com.docker.compose.project"]}/${serviceOf(each)}`;
const isRunning = ({ State }: Inspection) => ["running", "paused"].includes(State.Status) && State.Pid > 0;

function inspectAll(host: Host): Promise<{ found: Inspection[]; failure?: CertctlError }> {
  return host.unplanned.once("containers", async () => {
    const programs = ENGINES.flatMap((name) => host.findProgram(name) ?? []);
    const answers = await Promise.all(programs.map((engine) => inspectWith(host, engine)));
    const found = answers.flatMap((each) => (each instanceof CertctlError ? [] : each));
    const failure =
      programs.length === 0
        ? new CertctlError("SERVER_NOT_FOUND", "Neither docker nor podman is on the PATH", {
            hint: "Install one. In a side-car, use --container pid:1.",
          })
        : answers.find((each) => each instanceof CertctlError);
    // `docker` may be Podman under that name.
    return { found: [...new Map(found.map((each) => [each.Id, each])).values()], failure };
  });
}

async function inspectWith(host: Host, engine: string): Promise<Inspection[] | CertctlError> {
  const ask = (...args: string[]) => host.run(engine, args, { timeout: PATIENCE });
  const silent = (result: RunResult) =>
    new CertctlError("UNREACHABLE", `${basename(engine)} ${result.ending}\n${lastWords(result)}`.trim(), {
      hint: `Nothing was changed. Start it, check that \`${basename(engine)} ps\` works for this user, and run this again.`,
    });
  const listed = await ask("ps", "--all", "--quiet", "--no-trunc");
  if (!listed.ok) return silent(listed);
  const ids = listed.stdout.match(/^[\da-f]{64}$/gm) ?? [];
  const found: Inspection[] = [];
  // In batches, as only the last megabyte of a program's output is kept. One that has just gone is left out.
  for (let start = 0; start < ids.length; start += 20) {
    const result = await ask("container", "inspect", ...ids.slice(start, start + 20));
    try {
      found.push(
        ...v.parse(inspectionSchema, JSON.parse(result.stdout)).map((each) => ({ ...each, engine })),
      );
    } catch {
      return silent({
        ...result,
        stdout: "",
        ending: result.ok ? "gave an answer that certctl cannot read" : result.ending,
      });
    }
  }
  return found;
}

async function describe(
  host: Host,
  name: string,
  inspection: Inspection,
  all: Inspection[],
): Promise<Container> {
  const { engine, Id: id, State, Config, Mounts } = inspection;
  const pid = isRunning(inspection) ? State.Pid : undefined;
  const [theirs, ours] = [pid, "self"].map((each) => host.processes.read(`${each}/ns/mnt`, "link"));
  if (pid && (!theirs || theirs === ours))
    throw new CertctlError(
      "SERVER_NOT_FOUND",
      `The processes of the container ${name} are out of certctl's sight`,
      {
        hint: "Use sudo, on the machine that runs the engine. Where that is a virtual machine, as with Docker Desktop, run certctl as a side-car.",
      },
    );
  // A volume without a name is not given to the next container.
  const lasting = Mounts.filter(
    ({ Type, Name = "", Source }) =>
      Source && ["bind", "volume"].includes(Type) && !/^[\da-f]{64}$/.test(Name),
  );
  const mounts = longestFirst(
    lasting.map(({ Source, Destination }) => ({
      source: host.realPath(Source),
      destination: Destination.replace(/(?<=.)\/$/, ""),
    })),
  );
  const environment = new Map(
    Config.Env.map((each) => [each.slice(0, each.indexOf("=")), each.slice(each.indexOf("=") + 1)]),
  );
  return {
    name,
    id,
    pid,
    root: pid
      ? `/proc/${pid}/root`
      : await copyOfStopped(
          host,
          inspection,
          mounts.map(({ destination }) => destination),
        ),
    mounts,
    published: publishedBy(inspection, all),
    command: [inspection.Path, ...inspection.Args],
    environment,
    user: Config.User,
    run(program, args, { env = {}, cwd, ...options } = {}) {
      // The container has its own variables already, and a value on a command line is seen by every user.
      const added = Object.entries(env).filter(([key, value]) => environment.get(key) !== value);
      const flags = [
        ...added.flatMap(([key, value]) => ["--env", `${key}=${value}`]),
        ...(cwd ? ["--workdir", cwd] : []),
      ];
      return host.run(engine, ["exec", ...flags, id, program, ...args], options);
    },
    async logSince(time) {
      const { stdout, stderr } = await host.run(
        engine,
        ["logs", "--since", new Date(time).toISOString(), "--tail", "200", id],
        { timeout: PATIENCE },
      );
      return `${stdout}\n${stderr}`;
    },
  };
}

function publishedBy(inspection: Inspection, all: Inspection[]): Container["published"] {
  const { NetworkMode: mode } = inspection.HostConfig;
  if (mode === "host") return undefined;
  const owner = all.find(({ Id }) => mode === `container:${Id}`) ?? inspection;
  const ports = isRunning(owner) ? owner.NetworkSettings.Ports : owner.HostConfig.PortBindings;
  return new Map(
    Object.entries(ports).flatMap(([key, bindings]) => {
      const { HostIp = "", HostPort } =
        bindings.find((each) => !each.HostIp.includes(":")) ?? bindings[0] ?? {};
      const host = { "": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1" }[HostIp] ?? HostIp;
      return key.endsWith("/tcp") && HostPort
        ? [[Number.parseInt(key, 10), { host, port: Number(HostPort) }] as const]
        : [];
    }),
  );
}

/** By container, for as long as this process lives. */
const copies = new Map<string, Promise<string>>();

/** A stopped container has no root on this host, so its configuration is read from a private copy. */
function copyOfStopped(host: Host, { engine, Id: id }: Inspection, mounted: string[]): Promise<string> {
  const copy = async () => {
    const root = host.realPath(mkdtempSync(join(tmpdir(), "certctl-container-")));
    process.once("exit", () => rmSync(root, { recursive: true, force: true }));
    for (const folder of CONFIG_FOLDERS) {
      mkdirSync(dirname(root + folder), { recursive: true });
      await host.run(engine, ["cp", `${id}:${folder}`, root + folder], { timeout: PATIENCE });
    }
    // The mounts are read where they are, and may hold keys.
    for (const path of mounted.map((each) => root + each))
      if (isWithin(root, host.entryOf(path)) && path !== `${root}/`)
        rmSync(path, { recursive: true, force: true });
    return root;
  };
  const known = copies.get(id) ?? copy();
  copies.set(id, known);
  return known;
}
