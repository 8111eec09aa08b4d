// The same table on current servers, which choose a session's site differently.
import { testRevocations } from "../harness/scenes/revocation-table.ts";

// Current HAProxy ties a session to its settings for client certificates. certctl does not rely on that.
testRevocations(undefined, "HAProxy with a ticket key file");
