// The same table on current servers, which choose a session's site differently.
import { testRevocations } from "../harness/scenes/revocation-table.ts";

testRevocations();
