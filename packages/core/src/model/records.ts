import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { accountSchema, challengeSchema, directorySchema, orderSchema } from "./acme.ts";
import {
  bareSchema,
  eabKeySchema,
  servedAccountSchema,
  servedKeySchema,
  servedOrderSchema,
} from "./acme-server.ts";
import { authoritySchema, caRequestSchema, ledgerSchema, signerSchema } from "./authority.ts";
import { bindingSchema } from "./binding.ts";
import { certificateSchema, exportSchema, keyRequestSchema } from "./certificate.ts";
import { formatOfAuthority, formatOfBinding, formatOfCertificate } from "./format.ts";
import { hostSchema } from "./host.ts";
import { journalSchema, owedHookSchema, presentedSchema } from "./journal.ts";
import { remoteCaSchema } from "./remote-ca.ts";
import {
  alertsSchema,
  membershipSchema,
  mutesSchema,
  scheduleSchema,
  troublesSchema,
  upkeepSchema,
  watchSchema,
} from "./settings.ts";

/** Every kind of record, and where it lives. On a single host the two stores are one. */
export function openRecords(shared: Store, local: Store) {
  return {
    authorities: new Collection(shared, "authorities", authoritySchema, formatOfAuthority),
    // An earlier release would leave these keys out of a backup.
    caRequests: new Collection(shared, "ca-requests", caRequestSchema, () => 2),
    keyRequests: new Collection(shared, "key-requests", keyRequestSchema, () => 2),
    ledger: new Collection(shared, "ledger", ledgerSchema),
    // It would also revoke a client and leave it the means to enrol again.
    eabKeys: new Collection(shared, "eab-keys", eabKeySchema, () => 2),
    servedAccounts: new Collection(shared, "served-accounts", servedAccountSchema, () => 2),
    servedKeys: new Collection(shared, "served-keys", servedKeySchema),
    servedOrders: new Collection(shared, "served-orders", servedOrderSchema),
    nonceKey: new Collection(shared, "nonce-key", bareSchema),
    spentNonces: new Collection(shared, "spent-nonces", bareSchema),
    directories: new Collection(shared, "directories", directorySchema),
    accounts: new Collection(shared, "accounts", accountSchema),
    orders: new Collection(shared, "orders", orderSchema),
    certificates: new Collection(shared, "certificates", certificateSchema, formatOfCertificate),
    exports: new Collection(shared, "exports", exportSchema),
    hosts: new Collection(shared, "hosts", hostSchema),
    challenges: new Collection(shared, "challenges", challengeSchema),

    bindings: new Collection(local, "bindings", bindingSchema, formatOfBinding),
    alerts: new Collection(local, "alerts", alertsSchema),
    schedule: new Collection(local, "schedule", scheduleSchema),
    membership: new Collection(local, "membership", membershipSchema),
    signers: new Collection(local, "signers", signerSchema),
    remoteCas: new Collection(local, "remote-cas", remoteCaSchema),
    upkeep: new Collection(local, "upkeep", upkeepSchema),
    watch: new Collection(local, "watch", watchSchema),
    mutes: new Collection(local, "mutes", mutesSchema),
    troubles: new Collection(local, "troubles", troublesSchema),
    journal: new Collection(local, "journal", journalSchema),
    presented: new Collection(local, "presented", presentedSchema),
    owedHooks: new Collection(local, "owed-hooks", owedHookSchema),
  };
}

export type Records = ReturnType<typeof openRecords>;
