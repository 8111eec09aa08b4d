import { OWN_BACKEND } from "../challenge/route.ts";
import { contentRules, diverts, refuses } from "../challenge/trace.ts";
import { endpointsOf, overTcp } from "../config/address.ts";
import { applies, CHALLENGE_PATH, CHALLENGE_VARIABLE } from "../config/condition.ts";
import { inheritedLines, isProxy, linesOf, type Section } from "../config/lines.ts";
import type { Config } from "../config/model.ts";
import { unclear } from "../errors.ts";
import { exempt, hostTests, IS_CHALLENGE } from "./conditions.ts";
import type { Draft } from "./draft.ts";

/**
 * Sends these names' challenges, and nothing else, past every rule of the frontends to a loopback port.
 * Returns that port.
 */
export function addRoute(
  draft: Draft,
  config: Config,
  frontends: Section[],
  names: string[],
  wishedPort: number,
  socket?: string,
): number {
  const backend = backendName(draft.owner);
  const existing = config.sections.find((section) => isProxy(section) && section.name === backend);
  const port = (existing && portsOf(existing)[0]) ?? unusedPort(config, wishedPort);
  if (!existing) {
    const settings = ["mode http", "timeout connect 5s", "timeout server 30s"];
    draft.addSection(
      [
        `backend ${backend}`,
        ...settings,
        `server certctl ${socket ? `unix@${socket}` : `127.0.0.1:${port}`}`,
      ],
      frontends[0]?.lines[0],
    );
  }

  for (const frontend of frontends) {
    checkDefaults(frontend, names);
    const add = (action: string) => {
      for (const { test } of hostTests(names))
        draft.addRule(frontend, `${action} if ${IS_CHALLENGE} ${test}`);
    };
    const rules = (keyword: string) => frontend.lines.filter(({ words }) => words[0] === keyword);
    if (rules("tcp-request").some((rule) => rule.words[1] === "content" && refuses(rule))) {
      add("tcp-request content accept");
    }
    // `allow` ends the http-request rules, but the older `redirect` lines run after those.
    if (rules("redirect").length > 0) add(`http-request set-var(${CHALLENGE_VARIABLE}) bool(1)`);
    for (const rule of rules("redirect")) exempt(draft, rule, `{ var(${CHALLENGE_VARIABLE}) -m found }`);
    if (rules("http-request").some((rule) => !draft.isOurs(rule))) add("http-request allow");
    add(`use_backend ${backend}`);
  }
  return port;
}

/** Inherited rules run before any of ours. An exception among them would open every frontend that shares them. */
function checkDefaults(frontend: Section, names: string[]): void {
  const { defaults } = frontend;
  const rule = (
    defaults ? [...contentRules(defaults), ...inheritedLines(defaults, "http-request")] : []
  ).find(
    (each) =>
      diverts(each) && names.some((name) => applies(each, frontend, { name, isChallenge: true, tls: false })),
  );
  if (!rule) return;
  throw unclear(
    `${rule.at}: this rule of a defaults section keeps ${CHALLENGE_PATH} from every backend`,
    "Move it into the frontends that need it, then run the command again with --edit-config.",
  );
}

/** A proxy's name has only letters, digits and `-_.:`. */
function backendName(certificate: string): string {
  return OWN_BACKEND + certificate.replace(/[^\w.-]/g, (char) => `:${char.charCodeAt(0).toString(16)}`);
}

function unusedPort({ sections }: Config, wished: number): number {
  const used = new Set(sections.filter(({ name }) => !name.startsWith(OWN_BACKEND)).flatMap(portsOf));
  let port = wished;
  while (used.has(port)) port++;
  return port;
}

/** Every TCP port that a section listens on or connects to. */
function portsOf(section: Section): number[] {
  return linesOf(section, "bind", "server", "server-template", "peer", "stats")
    .flatMap(({ words }) => words.slice(1, 4).flatMap((word) => word.split(",")))
    .flatMap((address) => {
      const [first, last = first] = overTcp(endpointsOf(address)).map(({ port }) => port);
      return first && last ? Array.from({ length: last - first + 1 }, (_, index) => first + index) : [];
    });
}
