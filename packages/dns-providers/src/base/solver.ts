import type { Solver } from "@certctl/core/api";
import { type DnsProviderSettings, holdLock, isWithin } from "@certctl/core/dns";
import { amend, throwIfAborted, toCertctlError } from "@certctl/core/system";
import { Credentials } from "./credentials.ts";
import type { Connect, Host, Txt, Zone } from "./host.ts";
import { Link } from "./link.ts";

/** As long as a real value. It is always the same, so the next trial removes one that a killed run left. */
const TRIAL_VALUE = "certctl-is-trying-its-credentials".padEnd(43, "-");

/** Makes a solver of a provider: finds zones, tries the credentials, and has edits to one zone take turns. */
export function solverFor(label: string, connect: Connect, settings: DnsProviderSettings): Solver {
  let opened: { host: Host; link: Link } | undefined;
  const zones = new Map<string, Zone>();
  /** The locks that are kept until the order ends, each with the function that gives it up. */
  const held = new Map<string, () => Promise<void>>();

  function session(signal?: AbortSignal) {
    if (!opened) throw new Error("it was not opened");
    opened.link.signal = signal;
    return opened;
  }

  async function locate(name: string, value: string, signal?: AbortSignal): Promise<Txt> {
    const { host, link } = session(signal);
    const zone = zones.get(name) ?? closestZone(link, name, await host.zones(name));
    zones.set(name, zone);
    return { zone, name, value };
  }

  const lockOf = (host: Host, zone: Zone) => host.lock?.(zone) ?? `zone ${zone.name}`;

  function edit({ zone }: Txt, work: (host: Host) => Promise<void>, signal?: AbortSignal): Promise<void> {
    const { host } = session(signal);
    const key = lockOf(host, zone);
    return held.has(key) ? work(host) : settings.exclusively(key, () => work(host), signal);
  }

  /** Only a write shows that the credentials may write. */
  async function tryOut(host: Host, record: Txt): Promise<void> {
    if (host.check) return host.check(record);
    try {
      await host.add(record);
    } catch (error) {
      // The value may be there although the call failed.
      await session()
        .host.remove(record)
        .catch(() => {});
      throw error;
    }
    await session().host.remove(record);
  }

  const solver: Solver = {
    name: label,
    type: "dns-01",
    async open(signal) {
      const credentials = new Credentials(settings.credentials);
      const link = new Link(label, credentials);
      link.signal = signal;
      try {
        const host = await connect(credentials, link, settings);
        opened = { host, link };
        const { settle } = host;
        if (settle)
          solver.wait = (_, waitSignal) => {
            session(waitSignal);
            return settle();
          };

        const trials = new Map<string, Txt>();
        for (const name of await settings.recordNames(signal)) {
          const record = await locate(name, TRIAL_VALUE, signal);
          trials.set(record.zone.id, record);
        }
        for (const record of trials.values()) await edit(record, () => tryOut(host, record), signal);
        // In a fixed order, so that two orders never wait for each other.
        const keys = new Set([...trials.values()].map(({ zone }) => lockOf(host, zone)));
        if (host.forgetsValues)
          for (const key of [...keys].sort())
            held.set(key, await holdLock((hold) => settings.exclusively(key, hold, signal)));
      } catch (error) {
        link.http.close();
        throwIfAborted(signal);
        throw amend(toCertctlError(error), ["No order was placed."]);
      }
    },
    async present({ recordName = "", value }, signal) {
      const record = await locate(recordName, value, signal);
      await edit(record, (host) => host.add(record), signal);
    },
    async cleanUp({ recordName = "", value }) {
      const record = await locate(recordName, value);
      await edit(record, (host) => host.remove(record));
    },
    async close() {
      opened?.link.http.close();
      await Promise.all([...held.values()].map((release) => release()));
      held.clear();
    },
  };
  return solver;
}

function closestZone(link: Link, name: string, offered: Zone[]): Zone {
  const [zone, second] = offered
    .filter((each) => isWithin(name, each.name))
    .sort((a, b) => b.name.length - a.name.length);
  if (!zone) {
    throw link.fault(
      `shows these credentials no zone that holds ${name}`,
      "Give them access to that zone, or make that name a CNAME into a zone that they may edit.",
    );
  }
  if (second?.name === zone.name && second.id !== zone.id) {
    throw link.fault(
      `has two zones named ${zone.name}: ${zone.id} and ${second.id}`,
      "Set AWS_HOSTED_ZONE_ID or CF_Zone_ID in the credentials file to the one in use, or delete the other.",
    );
  }
  return zone;
}
