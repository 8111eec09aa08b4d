import type { Certctl } from "../api/certctl.ts";
import type { IssueOptions } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import { checkMembership } from "../fleet/membership.ts";
import { RefusedStore } from "../store/refused-store.ts";
import { errnoOf, toCertctlError } from "../system/failure.ts";

type Operation<Args extends unknown[], T> = (context: Context, ...args: Args) => Promise<T>;

/** Waits for a module to load and runs a call from it. Whatever is thrown becomes a `CertctlError`. */
export async function call<M, T>(module: Promise<M>, use: (module: M) => Promise<T>): Promise<T> {
  try {
    return await use(await module);
  } catch (error) {
    throw toCertctlError(error);
  }
}

/** The object that the library's users hold. Each call loads only the code that it runs, to keep start-up fast. */
export function createCertctl(context: Context): Certctl {
  const admit = async () => {
    if (context.store instanceof RefusedStore) throw context.store.reason;
    await checkMembership(context);
  };
  const withStore: typeof call = (module, use) => call(module, (loaded) => admit().then(() => use(loaded)));
  /** The usual call: an operation that takes the context, and then the caller's arguments as they are. */
  const lazy =
    <Args extends unknown[], T>(load: () => Promise<Operation<Args, T>>) =>
    (...args: Args) =>
      withStore(load(), (operation) => operation(context, ...args));
  const alertAndThrow = async (error: unknown): Promise<never> => {
    await (await import("../health/store.ts")).alertUnreadable(context, error);
    throw error;
  };
  /** For calls that run with nobody watching: one that cannot even begin raises an alert. */
  const unattended: typeof call = (module, use) =>
    call(module, (loaded) => admit().then(() => use(loaded), alertAndThrow));
  const issue = (options: IssueOptions) =>
    withStore(import("../operations/issue.ts"), (m) => m.issue(context, options ?? {}));

  return {
    home: context.home.location,
    ca: {
      init: lazy(async () => (await import("../operations/ca/authorities.ts")).initAuthority),
      import: lazy(async () => (await import("../operations/ca/changes.ts")).importCa),
      list: lazy(async () => (await import("../operations/ca/authorities.ts")).listAuthorities),
      export: lazy(async () => (await import("../operations/ca/authorities.ts")).exportRoot),
      issued: lazy(async () => (await import("../ca/issued.ts")).listIssued),
      crl: lazy(async () => (await import("../operations/ca/changes.ts")).crls),
      rotate: lazy(async () => (await import("../operations/ca/changes.ts")).rotate),
      request: lazy(async () => (await import("../operations/ca/request.ts")).requestIntermediate),
      serve: (options) => withStore(context.loadAcmeServer(), (m) => m.serve(context, options)),
      eab: {
        add: lazy(async () => (await import("../operations/ca/eab.ts")).addEabKey),
        list: lazy(async () => (await import("../operations/ca/eab.ts")).listEabKeys),
        revoke: lazy(async () => (await import("../operations/ca/eab.ts")).revokeEabKey),
      },
      offline: lazy(async () => (await import("../operations/ca/offline.ts")).takeRootOffline),
      trust: lazy(async () => (await import("../operations/ca/trust.ts")).trust),
      untrust: lazy(async () => (await import("../operations/ca/trust.ts")).untrust),
    },
    account: {
      list: lazy(async () => (await import("../operations/account.ts")).listAccounts),
      update: lazy(async () => (await import("../operations/account.ts")).updateAccount),
      rollover: lazy(async () => (await import("../operations/account.ts")).rolloverAccount),
      deactivate: lazy(async () => (await import("../operations/account.ts")).deactivateAccount),
    },
    alerts: {
      set: lazy(async () => (await import("../operations/alerts.ts")).setAlerts),
      show: lazy(async () => (await import("../operations/alerts.ts")).showAlerts),
      mute: lazy(async () => (await import("../operations/alerts.ts")).mute),
      unmute: lazy(async () => (await import("../operations/alerts.ts")).unmute),
      test: lazy(async () => (await import("../operations/alerts.ts")).testAlerts),
      remove: lazy(async () => (await import("../operations/alerts.ts")).removeAlerts),
    },
    schedule: {
      install: lazy(async () => (await import("../schedule/schedule.ts")).installSchedule),
      show: lazy(async () => (await import("../schedule/schedule.ts")).showSchedule),
      remove: lazy(async () => (await import("../schedule/schedule.ts")).removeSchedule),
    },
    store: {
      copy: (options = {}) =>
        call(import("../operations/store-copy.ts"), (m) => m.copyStore(context, options)),
      forgetHost: lazy(async () => (await import("../operations/forget-host.ts")).forgetHost),
    },
    issue: issue as Certctl["issue"],
    install: (name, options) =>
      withStore(import("../operations/install.ts"), (m) => m.install(context, name, options)),
    uninstall: (name, type, options = {}) =>
      withStore(import("../operations/uninstall.ts"), (m) => m.uninstall(context, name, type, options)),
    renew: (options = {}) =>
      (options.dryRun || options.names?.length ? withStore : unattended)(
        import("../operations/renew.ts"),
        (m) => m.renew(context, options),
      ),
    reroute: lazy(async () => (await import("../operations/reroute.ts")).reroute),
    rollback: lazy(async () => (await import("../operations/rollback.ts")).rollback),
    revoke: lazy(async () => (await import("../operations/revoke.ts")).revoke),
    remove: lazy(async () => (await import("../operations/remove.ts")).remove),
    sign: lazy(async () => (await import("../operations/sign.ts")).signRequest),
    export: lazy(async () => (await import("../operations/export.ts")).exportCertificate),
    inspect: (source, options = {}) =>
      call(import("../inspect/inspect.ts"), (m) => m.inspect(context, source, options)),
    list: lazy(async () => (await import("../operations/list.ts")).listCertificates),
    show: lazy(async () => (await import("../operations/list.ts")).showCertificate),
    config: lazy(async () => (await import("../operations/config.ts")).serverConfig),
    scan: (options = {}) => call(import("../scan/scan.ts"), (m) => m.scan(context, options, admit())),
    check: () =>
      call(import("../health/assess.ts"), (m) =>
        admit().then(
          () => m.assess(context, { probe: true }),
          async (error) => (await import("../health/store.ts")).unreadableReport(error),
        ),
      ),
    daemon: (options = {}) =>
      unattended(import("../daemon/daemon.ts"), (m) =>
        // Its lock is in the home, so it cannot start on one that is read-only.
        m
          .runDaemon(context, options)
          .catch((error) => (errnoOf(error) === "IO" ? alertAndThrow(error) : Promise.reject(error))),
      ),
    importCertbot: lazy(async () => (await import("../certbot/import.ts")).importCertbot),
    apply: (file, options = {}) =>
      withStore(import("../apply/apply.ts"), (m) => m.apply(context, file, options)),
    printState: (options = {}) =>
      withStore(import("../apply/print.ts"), (m) => m.printState(context, options.format)),
    request: lazy(async () => (await import("../operations/bought/request.ts")).requestCertificate),
    importCertificate: lazy(async () => (await import("../operations/bought/import.ts")).importCertificate),
    close: () => context.store.close(),
  };
}

export const loadInMemory = () => import("../operations/in-memory.ts");
export const loadOptions = () => import("./options.ts");
