import { CertctlError } from "../api/errors.ts";
import type { InstallOptions } from "../api/targets.ts";
import { adapterFor, type Context, serverLabel } from "../context.ts";
import type { Target } from "../model/binding.ts";

/**
 * The options with the container that they mean. A certificate that is installed in one keeps it. Otherwise a server
 * that runs only in a container has to be named, or the host's own unused files would be taken for it.
 */
export async function withContainer(
  context: Context,
  options: InstallOptions,
  existing: readonly Target[],
): Promise<InstallOptions> {
  const { type, container, config = [], dir, pem, socket, reloadCmd } = options;
  if (container !== undefined) return options;
  const own = existing.filter((each) => each.type === type).map(({ server }) => server);
  const [known] = own;
  const isSame = (each: Target["server"]) =>
    each.container === known?.container && [config].flat().every((path) => each.config.includes(path));
  if (known?.container && own.every(isSame)) return { ...options, container: known.container };
  if (config.length > 0 || own.length > 0 || ((dir ?? pem) && (reloadCmd ?? socket))) return options;

  const running = (await (await adapterFor(context, { type })).runningServers?.()) ?? [];
  const pids = running.flatMap((each) => ("why" in each && each.why === "in a container" ? each.pid : []));
  if (pids.length === 0 || running.some((each) => "settings" in each)) return options;
  const { containerNameOf } = await import("../containers/engine.ts");
  const names = (await Promise.all(pids.map((pid) => containerNameOf(context.host, pid)))).filter(
    (name) => name !== undefined,
  );
  if (names.length === 0) return options;
  const label = serverLabel(context, options);
  throw new CertctlError(
    "SERVER_NOT_FOUND",
    `${label} does not run on this host itself, but in the container ${names.join(" and in ")}`,
    {
      hint: `Add --container ${names[0]}. For a stopped ${label} of the host's own, give its --config.`,
    },
  );
}
