import { backendsFor } from "../challenge/trace.ts";
import { claims } from "../config/frontends.ts";
import { isProxy, linesOf, type Section } from "../config/lines.ts";
import type { Config } from "../config/model.ts";
import { Draft } from "./draft.ts";

/**
 * Whether a name's site is plainly gone: the user's own rules test for one of the `remaining` names and not
 * for this one, and no default or map could send it to a server.
 */
export function isRetired(config: Config, name: string, remaining: string[]): boolean {
  const marks = new Draft(config, name);
  const frontends = config.sections
    .filter((section) => isProxy(section) && linesOf(section, "bind").length > 0)
    .map((proxy) => ({ ...proxy, lines: proxy.lines.filter((line) => !marks.isOurs(line)) }));
  const mayServe = (proxy: Section) =>
    claims(proxy, name) ||
    linesOf(proxy, "server", "server-template").length > 0 ||
    backendsFor(proxy, { name, isChallenge: false }).some((backend) => backend !== proxy.name);
  return (
    remaining.some((each) => frontends.some((proxy) => claims(proxy, each))) && !frontends.some(mayServe)
  );
}
