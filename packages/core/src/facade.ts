import type { Certctl } from "./api/certctl.ts";
import type { IssueOptions } from "./api/certificates.ts";
import type { Context } from "./context.ts";
import { toCertctlError } from "./system/failure.ts";

/** Runs a call from a module that is loaded for it, and lets only a `CertctlError` out. */
export async function call<M, T>(module: Promise<M>, use: (module: M) => Promise<T>): Promise<T> {
  try {
    return await use(await module);
  } catch (error) {
    throw toCertctlError(error);
  }
}

/** The library's face. Each call loads only the code that it runs. */
export function createCertctl(context: Context): Certctl {
  const issue = (options: IssueOptions) =>
    call(import("./lifecycle/issue.ts"), (m) => m.issue(context, options ?? {}));

  return {
    home: context.home.location,
    ca: {
      init: (options = {}) => call(import("./ca/init.ts"), (m) => m.initAuthority(context, options)),
      import: (options) => call(import("./ca/import.ts"), (m) => m.importAuthority(context, options)),
      list: () => call(import("./lifecycle/authorities.ts"), (m) => m.listAuthorities(context)),
      export: (options = {}) => call(import("./lifecycle/export.ts"), (m) => m.exportRoot(context, options)),
      issued: (filter = {}) => call(import("./ca/ledger.ts"), (m) => m.listIssued(context, filter)),
      crl: (options = {}) => call(import("./lifecycle/authorities.ts"), (m) => m.crls(context, options)),
      rotate: (options = {}) => call(import("./lifecycle/authorities.ts"), (m) => m.rotate(context, options)),
      offline: (options) => call(import("./ca/root-key.ts"), (m) => m.takeRootOffline(context, options)),
      trust: (options = {}) => call(import("./ca/trust.ts"), (m) => m.changeTrust(context, "trust", options)),
      untrust: (options = {}) =>
        call(import("./ca/trust.ts"), (m) => m.changeTrust(context, "untrust", options)),
    },
    account: {
      list: () => call(import("./acme/manage-account.ts"), (m) => m.listAccounts(context)),
      update: (options) => call(import("./acme/manage-account.ts"), (m) => m.updateAccount(context, options)),
      rollover: (options = {}) =>
        call(import("./acme/manage-account.ts"), (m) => m.rolloverAccount(context, options)),
      deactivate: (options = {}) =>
        call(import("./acme/manage-account.ts"), (m) => m.deactivateAccount(context, options)),
    },
    alerts: {
      set: (settings) => call(import("./monitor/alerts.ts"), (m) => m.setAlerts(context, settings)),
      show: () => call(import("./monitor/alerts.ts"), (m) => m.showAlerts(context)),
      test: () => call(import("./monitor/alerts.ts"), (m) => m.testAlerts(context)),
      remove: () => call(import("./monitor/alerts.ts"), (m) => m.removeAlerts(context)),
    },
    schedule: {
      install: (options = {}) =>
        call(import("./schedule/schedule.ts"), (m) => m.installSchedule(context, options)),
      show: () => call(import("./schedule/schedule.ts"), (m) => m.showSchedule(context)),
      remove: () => call(import("./schedule/schedule.ts"), (m) => m.removeSchedule(context)),
    },
    store: {
      copy: (options) => call(import("./fleet/copy.ts"), (m) => m.copyStore(context, options)),
      forgetHost: (id) => call(import("./fleet/hosts.ts"), (m) => m.forgetHost(context, id)),
    },
    issue: issue as Certctl["issue"],
    install: (name, options) =>
      call(import("./lifecycle/install.ts"), (m) => m.install(context, name, options)),
    uninstall: (name, type) =>
      call(import("./lifecycle/install.ts"), (m) => m.uninstall(context, name, type)),
    renew: (options = {}) => call(import("./lifecycle/renew.ts"), (m) => m.renew(context, options)),
    rollback: (name, options = {}) =>
      call(import("./lifecycle/rollback.ts"), (m) => m.rollback(context, name, options)),
    revoke: (options) => call(import("./lifecycle/revoke.ts"), (m) => m.revoke(context, options)),
    remove: (name) => call(import("./lifecycle/remove.ts"), (m) => m.remove(context, name)),
    sign: (options) => call(import("./ca/sign-request.ts"), (m) => m.signRequest(context, options)),
    export: (name, options) =>
      call(import("./lifecycle/export.ts"), (m) => m.exportCertificate(context, name, options)),
    inspect: (source, options = {}) =>
      call(import("./inspect/inspect.ts"), (m) => m.inspect(context, source, options)),
    list: () => call(import("./lifecycle/describe.ts"), (m) => m.listCertificates(context)),
    show: (name) => call(import("./lifecycle/describe.ts"), (m) => m.showCertificate(context, name)),
    config: (type, name, options = {}) =>
      call(import("./lifecycle/server-config.ts"), (m) => m.serverConfig(context, type, name, options)),
    check: () => call(import("./monitor/check.ts"), (m) => m.check(context)),
    daemon: (options = {}) => call(import("./lifecycle/daemon.ts"), (m) => m.runDaemon(context, options)),
    importCertbot: (options = {}) =>
      call(import("./certbot/import.ts"), (m) => m.importCertbot(context, options)),
    close: () => context.store.close(),
  };
}
