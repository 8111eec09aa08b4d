import { collect, type Subcommand } from "./define.ts";
import { PARTS } from "./parts.ts";

export const TARGET_TYPES = PARTS.adapters.map(({ type }) => type);
/** The kinds of target that have a configuration, which `issue` can install into and `config` can print. */
export const SERVERS = PARTS.adapters.filter(({ options }) => options.config);

/** One flag for each of these adapters' options, which says what it means to each that takes it. */
export function addPathFlags(command: Subcommand, adapters = PARTS.adapters): Subcommand {
  for (const name of new Set(adapters.flatMap(({ options }) => Object.keys(options)))) {
    const takers = adapters.flatMap(({ type, options: { [name]: option } }) =>
      option ? { type, ...option } : [],
    );
    const flag = `--${name} <${takers[0]?.value}>`;
    const description = takers.map((each) => `${each.type}: ${each.description}`).join("; ");
    if (name === "config") command.option(flag, description, collect);
    else command.option(flag, description);
  }
  return command.option(
    "--container <name>",
    "the Docker or Podman container, or Compose service, that the server runs in",
  );
}
