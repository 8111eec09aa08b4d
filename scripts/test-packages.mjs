// Installs the servers and outside judges that the tests run against.
import { ensurePackages } from "./lib/debian.mjs";

ensurePackages();
