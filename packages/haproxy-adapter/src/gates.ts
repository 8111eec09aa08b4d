import type { Gate } from "@certctl/core/adapter";
import { serverNameFor } from "@certctl/core/x509";
import type { Bind, ClientOptions, Crt } from "./config/model.ts";
import { filesIn, isTrustedFromDirectory } from "./config/paths.ts";
import type { Inventory } from "./inventory.ts";
import { quote } from "./render.ts";

/** The binds that verify clients. A crt-list entry with options of its own is a gate of its own. */
export function gatesOf(inventory: Inventory): Gate[] {
  return inventory.config.binds
    .filter(({ ssl }) => ssl)
    .flatMap((bind) => {
      const hasOwn = ({ clients = {} }: Crt) => Object.keys(clients).length > 0;
      const plain = bind.crts.filter((crt) => !hasOwn(crt));
      const groups = [...(plain.length > 0 ? [plain] : []), ...bind.crts.filter(hasOwn).map((crt) => [crt])];
      return groups.flatMap((crts) => gateOf(inventory, bind, crts) ?? []);
    });
}

function gateOf(inventory: Inventory, bind: Bind, crts: Crt[]): Gate | undefined {
  const { host } = inventory;
  const own: ClientOptions = crts[0]?.clients ?? {};
  const options = { ...bind.clients, ...own };
  if (options.verify !== "required" && options.verify !== "optional") return undefined;
  // A file that we cannot name may be the right one. That is a doubt, not a fault.
  if (options["crl-file"]?.length === 0) return undefined;
  // The line to fix is the one whose `crl-file` counts, or else the one that turns verification on.
  const isOwnLine = options["crl-file"]
    ? own["crl-file"]
    : (own.verify ?? own["ca-file"] ?? own["ca-verify-file"]);
  const at = (isOwnLine && crts[0]?.at) || bind.at;
  const names = inventory
    .slotsOf(crts)
    .flatMap((slot) => inventory.serverNames(slot, inventory.identity(slot)?.names ?? []));
  const serverName = names.map(serverNameFor).find(Boolean);
  const isSelected = serverName !== undefined || (crts[0] === bind.crts[0] && !bind.strictSni);
  const filesOf = (path: string) =>
    host.stat(path)?.isDirectory() ? filesIn(host, path).filter(isTrustedFromDirectory) : path;
  const { ticketKeys, ignoredErrors, speaksHttp, proxyProtocol } = bind;
  return {
    place: at,
    listeners: isSelected ? bind.endpoints.map((address) => ({ address, serverName, proxyProtocol })) : [],
    speaksHttp,
    caFiles: [...(options["ca-file"] ?? []), ...(options["ca-verify-file"] ?? [])].flatMap(filesOf),
    crlFile: options["crl-file"]?.[0],
    howToLoad: (crlFile) =>
      options["crl-file"]
        ? `Change the crl-file at ${at} to ${quote(crlFile)}`
        : `Add "crl-file ${quote(crlFile)}" next to the other TLS options at ${at}${isOwnLine ? " (in a crt-list, inside the brackets)" : ""}`,
    // The session cache dies with the process, and so do ticket keys that HAProxy makes itself.
    sessions: ticketKeys
      ? { cause: "its tls-ticket-keys", fix: `Take tls-ticket-keys out of the line at ${bind.at}` }
      : undefined,
    leniency: ignoredErrors && `"crt-ignore-err ${ignoredErrors}" at ${bind.at}`,
  };
}
