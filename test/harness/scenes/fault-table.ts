import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { readText, scratch, type TestDatabase, waitFor, writeFile } from "../index.ts";
import { DAY, type FaultSite, INNER, MINUTE } from "./fault-site.ts";
import {
  freezeRenewal,
  fullDisk,
  restore,
  runAsOwner,
  stopNginx,
  takeCaDown,
  trigger,
} from "./fault-tools.ts";

/** What a pass does: it reads the store and the private CA, renews the inner certificate, and deploys. */
type Step = "store" | "CA" | "renewal" | "deploy";

/** Two faults that take the same one of these cannot be set up together. */
type Sole =
  // A certificate has one deploy hook, and a hook either fails or hangs.
  | "deploy hook"
  // The public certificate has one pre- and post-hook, and an order that is stuck at one point reaches no other.
  | "public order"
  // While the ACME CA is down no hook of an order is reached, and it cannot be both down for good and back.
  | "ACME CA"
  // One process holds the inner certificate's lock, and a renewal that is frozen reaches no reload.
  | "inner renewal"
  // A deploy that is refused reaches no reload.
  | "inner deploy"
  // nginx can be stopped only once.
  | "nginx";

export interface Fault {
  name: string;
  /** Configuration that needs a working site, and so comes before any `inject`. */
  prepare?(site: FaultSite): Promise<unknown>;
  /** Sets the fault up, and resolves to the function that removes it. */
  inject(site: FaultSite, database: TestDatabase): Promise<() => unknown>;
  /** What `check` and the alerts must say of it. */
  says: RegExp;
  isCritical?: boolean;
  /** Its cause is over, so the pass that alerts also fixes it. */
  isPast?: boolean;
  /** Clients must not notice it. */
  isHarmless?: boolean;
  needsDatabase?: boolean;
  takes?: Sole[];
  /** The steps that must work for it to show, besides reading the store. A fault that `stops` one masks it. */
  needs?: Step[];
  stops?: Step[];
}

const INNER_IS_STUCK = /inner\.test: (It has been due|Skipped)/;
const PUBLIC_IS_STUCK = /(?<!inner)\.test: (It has been due|Skipped)/;

function clockAhead(name: string, days: number, isCaDown = false): Fault {
  return {
    name,
    says: /not valid/,
    isCritical: true,
    isPast: true,
    takes: isCaDown ? ["ACME CA"] : [],
    needs: ["CA"],
    async inject(site) {
      if (isCaDown) takeCaDown(site);
      await site.pass({ now: Date.now() + days * DAY });
      if (isCaDown) site.proxy.heal();
      return () => {};
    },
  };
}

function hangingOrder(name: string, hooksOf: (site: FaultSite, hangs: string) => object): Fault {
  return {
    name,
    says: PUBLIC_IS_STUCK,
    takes: ["public order", "ACME CA"],
    async prepare(site) {
      await site.makeBrief(hooksOf(site, trigger(site, "order").hangs));
      site.state.ahead = 24 * MINUTE;
    },
    inject: async (site) => trigger(site, "order").set(),
  };
}

function badDeployHook(name: string, how: "fails" | "hangs"): Fault {
  return {
    name,
    says: /deploy hook/,
    takes: ["deploy hook"],
    needs: ["renewal", "deploy"],
    prepare: (site) => site.makeDue(trigger(site, "deploy-hook")[how]),
    inject: async (site) => trigger(site, "deploy-hook").set(),
  };
}

function frozen(name: string, isOtherHost: boolean): Fault {
  return {
    name,
    says: INNER_IS_STUCK,
    needsDatabase: isOtherHost,
    takes: ["inner renewal"],
    stops: ["renewal"],
    prepare: (site) => site.makeDue(),
    inject: (site) => freezeRenewal(site, isOtherHost ? { home: scratch() } : {}),
  };
}

/** In an order in which no fault keeps a later one from being set up. */
export const FAULTS: Fault[] = [
  {
    name: "a short certificate whose CA is down as it expires",
    says: /expired/,
    isCritical: true,
    takes: ["public order", "ACME CA"],
    async prepare(site) {
      await site.makeBrief();
      takeCaDown(site);
      for (const minutes of [24, 33, 37, 41]) {
        site.state.ahead = minutes * MINUTE;
        await site.pass();
      }
      expect(site.alerts.filter(({ event }) => event === "expiring")).toMatchObject([
        { message: expect.stringContaining("expires in") },
        { message: expect.stringContaining("expired") },
      ]);
    },
    inject: async (site) => () => {
      site.proxy.heal();
      site.state.ahead += 10 * MINUTE;
    },
  },
  hangingOrder("a hanging pre-hook", (_, preHook) => ({ preHook })),
  hangingOrder("a hanging post-hook", (_, postHook) => ({ postHook })),
  {
    name: "an older dump of the database",
    says: /CRL of the CA default would undo|had lost revocations/,
    isPast: true,
    isCritical: true,
    isHarmless: true,
    needsDatabase: true,
    takes: ["inner deploy"],
    needs: ["CA", "deploy"],
    stops: ["renewal"],
    async inject(site, database) {
      const older = await database.dump();
      await site.library.revoke({ name: "bob" });
      site.state.isBobRevoked = true;
      await restore(database, older);
      return () => {};
    },
  },
  clockAhead("a pass with the clock ten days ahead", 10),
  clockAhead("a pass with the clock a year ahead", 365),
  clockAhead("a failure with the clock a year ahead", 365, true),
  badDeployHook("a failing deploy hook", "fails"),
  badDeployHook("a hanging deploy hook", "hangs"),
  frozen("a lock held by a frozen process", false),
  frozen("a lock held by a frozen host of the fleet", true),
  {
    name: "a hanging reload command",
    says: /pem (is not|has yet to get) the current version/,
    takes: ["inner renewal", "inner deploy"],
    stops: ["deploy"],
    async prepare(site) {
      const { config, commandLine } = site.nginx;
      const reloadCmd = `${trigger(site, "reload").hangs}; ${commandLine} -s reload`;
      await site.library.install(INNER, { type: "nginx", config, ...site.caFiles, reloadCmd });
    },
    async inject(site) {
      const reload = trigger(site, "reload");
      const clear = reload.set();
      // A deploy may take two minutes, so this one began three minutes ago.
      const before = site.certctl({ now: Date.now() + site.state.ahead - 3 * MINUTE });
      site.passes.push(before.start("issue", INNER, "--force"));
      await waitFor("the reload to hang", () => existsSync(reload.reached), 60_000);
      return clear;
    },
  },
  {
    name: "a failing post-hook that leaves nginx stopped",
    says: /post-hook/,
    isCritical: true,
    takes: ["public order", "nginx"],
    prepare(site) {
      const postHook = `${trigger(site, "post-hook").fails} && ${site.nginx.commandLine}`;
      return site.issue({}, { preHook: stopNginx(site), postHook });
    },
    async inject(site) {
      const clear = trigger(site, "post-hook").set();
      await site.pass({}, "--force");
      expect(site.nginx.pid()).toBeUndefined();
      return clear;
    },
  },
  {
    name: "a stopped nginx",
    says: /not running/,
    takes: ["nginx"],
    needs: ["deploy"],
    async inject({ nginx }) {
      await nginx.stop();
      return nginx.start;
    },
  },
  {
    name: "a schedule whose Node has moved",
    says: /schedule/,
    prepare: ({ certctl }) => certctl().ok("schedule", "install", "--method", "cron"),
    async inject({ crontab }) {
      const table = crontab.read();
      crontab.write(table.replace(process.execPath, "/moved/node"));
      return () => crontab.write(table);
    },
  },
  {
    name: "a damaged CA record",
    says: /damaged/,
    isCritical: true,
    stops: ["CA", "renewal"],
    async inject({ home, database }) {
      if (database) {
        const set = (value: string) =>
          runAsOwner(
            database,
            `UPDATE certctl_documents SET revision = ${value} WHERE collection = 'authorities';`,
          );
        await set("'x' || revision");
        return () => set("substr(revision, 2)");
      }
      const path = join(home, "authorities/default.json");
      const text = readText(path);
      writeFile(path, text.slice(0, text.length / 2));
      return () => writeFile(path, text);
    },
  },
  {
    name: "a full disk",
    says: /space|full/,
    stops: ["renewal", "deploy"],
    prepare: (site) => site.makeDue(),
    async inject({ state, home }) {
      state.nodeArgs = fullDisk(home);
      return () => state.nodeArgs.splice(0);
    },
  },
  {
    name: "a read-only database",
    says: /read-only/,
    needsDatabase: true,
    stops: ["renewal"],
    async inject(_, database) {
      const set = (value: string) =>
        runAsOwner(database, `ALTER DATABASE ${database.name} SET default_transaction_read_only = ${value};`);
      await set("on");
      return () => set("off");
    },
  },
  {
    name: "an empty database",
    says: /is gone/,
    isCritical: true,
    needsDatabase: true,
    stops: ["store"],
    async inject(_, database) {
      const dump = await database.dump();
      await restore(database, "");
      return () => restore(database, dump);
    },
  },
  {
    name: "a database whose key file is gone",
    says: /store\.key/,
    needsDatabase: true,
    stops: ["store"],
    async inject(_, { keyFile }) {
      const key = readText(keyFile);
      rmSync(keyFile);
      return () => writeFile(keyFile, key, 0o600);
    },
  },
];
