import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { PUBLIC, replaceFile } from "../store/durable.ts";
import { unlessMissing } from "../system/failure.ts";
import { commandFailed, runProgram } from "../system/process.ts";
import type { ScheduleEntry, Scheduler } from "./scheduler.ts";
import { daemonUnit, parseUnits, passUnit, timerUnit } from "./units.ts";

const UNIT_FOLDER = "/etc/systemd/system";
/** By default systemd allows a service 90 s to stop, and as long to start. */
const SYSTEMCTL_TIMEOUT = 200_000;

interface Unit {
  /** Follows the entry's id in the unit's name. */
  suffix: string;
  render(entry: ScheduleEntry): string;
}

export function systemdTimer(folder = UNIT_FOLDER): Scheduler {
  const units: [Unit, Unit] = [
    { suffix: ".timer", render: timerUnit },
    { suffix: ".service", render: passUnit },
  ];
  return scheduler(folder, units, (name) => systemctl("enable", "--now", name));
}

export function systemdService(folder = UNIT_FOLDER): Scheduler {
  return scheduler(folder, [{ suffix: "-daemon.service", render: daemonUnit }], async (name) => {
    await systemctl("enable", name);
    // A daemon that is running has the old paths and environment. This returns once the new one is ready.
    await systemctl("restart", name);
  });
}

/** The first of the units is the one that is enabled and started. */
function scheduler(
  folder: string,
  units: [Unit, ...Unit[]],
  start: (name: string) => Promise<unknown>,
): Scheduler {
  const mainUnit = (id: string) => id + units[0].suffix;
  const files = (id: string) =>
    units.map(({ suffix, render }) => {
      const path = join(folder, id + suffix);
      return { path, render, text: unlessMissing(() => readFileSync(path, "utf8")) };
    });
  const activate = async (id: string) => {
    await systemctl("daemon-reload");
    await start(mainUnit(id));
  };
  return {
    async read(id) {
      const texts = files(id).map(({ text }) => text);
      return texts[0] === undefined ? undefined : parseUnits(texts.join("\n"));
    },
    async whyIdle(id) {
      const lost = files(id).find(({ text }) => !text);
      return lost ? { message: `${lost.path} is missing or masked` } : whyInactive(mainUnit(id));
    },
    render: (entry) => units.map(({ render }) => render(entry)).join("\n"),
    async write(entry) {
      const before = files(entry.id);
      try {
        for (const { path, render, text } of before) {
          // A masked unit is a link to /dev/null, which must not be written through.
          if (text === "") rmSync(path);
          await replaceFile(path, render(entry), PUBLIC);
        }
        await activate(entry.id);
      } catch (error) {
        // Back to what was there: units that do not start would be shown as a schedule and never run.
        const isNew = !before[0]?.text;
        if (isNew) await systemctl("disable", "--now", mainUnit(entry.id)).catch(() => {});
        for (const { path, text } of before) {
          if (text) await replaceFile(path, text, PUBLIC);
          else rmSync(path, { force: true });
        }
        await (isNew ? systemctl("daemon-reload") : activate(entry.id)).catch(() => {});
        throw error;
      }
    },
    async remove(id) {
      await systemctl("disable", "--now", mainUnit(id));
      for (const { path } of files(id)) rmSync(path, { force: true });
      await systemctl("daemon-reload");
    },
  };
}

async function whyInactive(name: string): ReturnType<Scheduler["whyIdle"]> {
  const shown = await systemctl("show", "--property=ActiveState,SubState,UnitFileState", name);
  const is = (state: RegExp) => state.test(shown);
  if (is(/^ActiveState=failed$|^SubState=auto-restart/m)) {
    return {
      message: `${name} has failed`,
      hint: `See why with \`journalctl -u ${name}\`, then run: certctl schedule install`,
    };
  }
  if (is(/^ActiveState=inactive$/m))
    return { message: `${name} is ${is(/^UnitFileState=disabled$/m) ? "disabled" : "stopped"}` };
  return is(/^UnitFileState=enabled$/m)
    ? undefined
    : { message: `${name} is disabled, and will not start after a reboot` };
}

async function systemctl(...args: string[]): Promise<string> {
  const result = await runProgram(
    "systemctl",
    args,
    args[0] === "show" ? {} : { timeout: SYSTEMCTL_TIMEOUT },
  );
  if (result.ok) return result.stdout;
  const hint =
    args[0] === "restart"
      ? `The daemon did not start. See why with: journalctl -u ${args[1]}`
      : "Run it as root, or use --method cron.";
  throw commandFailed(`systemctl ${args.join(" ")}`, result, hint);
}
