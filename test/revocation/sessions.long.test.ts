import { testRevocations } from "../harness/scenes/revocation-table.ts";

testRevocations();
