import type { Certctl } from "./api/certctl.ts";
import type { IssueOptions } from "./api/certificates.ts";
import type { Context } from "./context.ts";
import { toCertctlError } from "./system/failure.ts";

/** The library's face. Each call loads only the code that it runs, and fails only with a `CertctlError`. */
export function createCertctl(context: Context): Certctl {
  async function call<M, T>(module: Promise<M>, use: (module: M) => Promise<T>): Promise<T> {
    try {
      return await use(await module);
    } catch (error) {
      throw toCertctlError(error);
    }
  }
  const issue = (options: IssueOptions) =>
    call(import("./lifecycle/issue.ts"), (m) => m.issue(context, options ?? {}));

  return {
    home: context.home.location,
    ca: {
      init: (options = {}) => call(import("./ca/init.ts"), (m) => m.initAuthority(context, options)),
      export: (options = {}) =>
        call(import("./ca/authority.ts"), async (m) =>
          Buffer.from((await m.loadAuthority(context, options.name)).root.pem),
        ),
    },
    account: {
      list: () => call(import("./acme/manage-account.ts"), (m) => m.listAccounts(context)),
      update: (options) => call(import("./acme/manage-account.ts"), (m) => m.updateAccount(context, options)),
      rollover: (options = {}) =>
        call(import("./acme/manage-account.ts"), (m) => m.rolloverAccount(context, options)),
      deactivate: (options = {}) =>
        call(import("./acme/manage-account.ts"), (m) => m.deactivateAccount(context, options)),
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
    list: () => call(import("./lifecycle/describe.ts"), (m) => m.listCertificates(context)),
    show: (name) => call(import("./lifecycle/describe.ts"), (m) => m.showCertificate(context, name)),
    config: (type, name, options = {}) =>
      call(import("./lifecycle/server-config.ts"), (m) => m.serverConfig(context, type, name, options)),
    close: () => context.store.close(),
  };
}
