// Works out whether a rule applies to a request, as §7 of HAProxy's configuration manual says.
// It knows the tests of host, path and scheme. Of any other it answers "cannot tell".
import { isIPv6 } from "node:net";
import { inheritedLines, type Line, perSection, type Section, type Truth } from "./lines.ts";
import { isKnown } from "./words.ts";

/** RFC 8555 §8.3. */
export const CHALLENGE_PATH = "/.well-known/acme-challenge/";
/** Set by a rule of ours on the challenges that it lets through. */
export const CHALLENGE_VARIABLE = "txn.certctl_challenge";
const SAMPLE_TOKEN = "Zq7".repeat(14);
const HELLO_TYPE = /^req[._]ssl_hello_type$/;
const PREDEFINED: Record<string, string[]> = {
  TRUE: ["always_true"],
  FALSE: ["always_false"],
  HTTP: ["req.proto_http"],
  METH_GET: ["method", "GET"],
  METH_POST: ["method", "POST"],
  METH_OPTIONS: ["method", "OPTIONS"],
  METH_TRACE: ["method", "TRACE"],
  LOCALHOST: ["src", "127.0.0.1/8"],
};

/** What is known of a request. */
export interface Visit {
  name: string;
  /** A CA's request for a token. Otherwise it is for any page. */
  isChallenge: boolean;
  /** With its query, if it is for one page in particular. */
  url?: string;
  tls?: boolean;
  port?: number;
  /** Whether `CHALLENGE_VARIABLE` is set. */
  flagged?: boolean;
  /** A TLS ClientHello, as a frontend in TCP mode sees it. */
  isHello?: boolean;
  /** The patterns in the file of a `-f` flag. Without this, a test that has one cannot be decided. */
  patternsIn?(file: string): string[] | undefined;
}

/** An ACL in a condition. It holds when one of its tests does, each being a fetch and its patterns. */
export interface Term {
  negated: boolean;
  tests: string[][];
}

export interface Condition {
  /** Undefined for a rule that always applies. */
  keyword: string | undefined;
  alternatives: Term[][];
}

export function conditionOf(rule: Line, proxy: Section): Condition {
  const start = rule.words.findIndex((word) => word === "if" || word === "unless");
  const words = start < 0 ? [] : rule.words.slice(start + 1);
  const alternatives: Term[][] = [[]];
  let negated = false;
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (word === "||" || word.toLowerCase() === "or") {
      alternatives.push([]);
      continue;
    }
    const name = word.replace(/^!+/, "");
    if ((word.length - name.length) % 2 === 1) negated = !negated;
    if (!name) continue;
    const tests = name === "{" ? [words.splice(0, words.indexOf("}") + 1).slice(0, -1)] : acl(name, proxy);
    alternatives.at(-1)?.push({ negated, tests });
    negated = false;
  }
  return { keyword: rule.words[start], alternatives };
}

const aclsOf = perSection((proxy) => {
  const acls = new Map<string, string[][]>();
  for (const { words } of inheritedLines(proxy, "acl")) {
    const [, name = "", ...test] = words;
    acls.set(name, [...(acls.get(name) ?? []), test]);
  }
  return acls;
});

function acl(name: string, proxy: Section): string[][] {
  return aclsOf(proxy).get(name) ?? [(Object.hasOwn(PREDEFINED, name) && PREDEFINED[name]) || []];
}

/** Every test on which a rule depends. */
export function testsOf(rule: Line, proxy: Section): string[][] {
  return conditionOf(rule, proxy).alternatives.flatMap((terms) => terms.flatMap(({ tests }) => tests));
}

export function applies(rule: Line, proxy: Section, visit: Visit): Truth {
  const { keyword, alternatives } = conditionOf(rule, proxy);
  const holds = any(alternatives.map((terms) => allHold(terms, visit)));
  return keyword === "unless" ? not(holds) : holds;
}

export function allHold(terms: Term[], visit: Visit): Truth {
  const failures = terms.map(({ negated, tests }) => {
    const holds = any(tests.map((test) => passes(test, visit)));
    return negated ? holds : not(holds);
  });
  return not(any(failures));
}

export function testsHost([fetch = ""]: string[]): boolean {
  return /^(req\.)?f?hdr(_\w+)?\(host\)/i.test(fetch);
}

/** Whether it tests the name that a visitor asks for, in the Host header or in the handshake. */
export function testsName(test: string[]): boolean {
  return testsHost(test) || /^(req[._]ssl_sni|ssl_fc_sni)/.test(test[0] ?? "");
}

/** The parts of a test, as in `hdr_end(host),lower -i -f FILE .example.com`. */
export interface Test {
  fetch: string;
  converters: string;
  method: string;
  ignoreCase: boolean;
  files: string[];
  patterns: string[];
}

/** Undefined for a test with a flag or a variable that we do not know. */
export function parseTest([expression = "", ...patterns]: string[]): Test | undefined {
  const [, fetch = "", method = "str", argument = "", converters = ""] =
    /^(.+?)(?:_(beg|end|sub|dir|dom|reg))?(\(.*?\))?(,.*)?$/.exec(expression) ?? [];
  if (!patterns.every(isKnown)) return undefined;
  const test: Test = {
    fetch: fetch + argument.toLowerCase(),
    converters,
    method,
    ignoreCase: false,
    files: [],
    patterns,
  };
  while (patterns[0]?.startsWith("-")) {
    const flag = patterns.shift();
    if (flag === "--") break;
    if (flag === "-i") test.ignoreCase = true;
    else if (flag === "-m") test.method = patterns.shift() ?? "";
    else if (flag === "-f") test.files.push(patterns.shift() ?? "");
    else return undefined;
  }
  return test;
}

/** These converters leave a host name in lower case and with no port as it is. */
export function keepsName(converters: string): boolean {
  return /^(,lower|,host_only|,(field|word)\(1,:\))*$/.test(converters);
}

export function passes(words: string[], visit: Visit): Truth {
  const [expression = ""] = words;
  if (expression === "ssl_fc") return words.length === 1 ? visit.tls : undefined;
  if (expression.startsWith("always_")) return expression === "always_true";
  if (/^req[._]proto_http$/.test(expression)) return !visit.isHello;
  if (expression === `var(${CHALLENGE_VARIABLE})`) return visit.flagged ?? false;
  // Neither a CA nor a visitor who comes straight to us sends these.
  if (/^(req\.)?hdr\(x-forwarded-proto\)$/i.test(expression)) return false;
  if (visit.isChallenge && /^(http_auth|(req\.)?cook\()/.test(expression)) return false;

  const test = parseTest(words);
  const sample = test && sampleOf(test.fetch, visit);
  if (!test || sample === undefined || !keepsName(test.converters)) return undefined;
  const { fetch, method, ignoreCase } = test;
  const listed = test.files.map((file) => visit.patternsIn?.(file));
  if (listed.includes(undefined)) return undefined;
  const patterns = test.patterns.concat(...listed.map((each) => each ?? []));
  if (method === "found") return true;
  const isNumber = fetch === "dst_port" || HELLO_TYPE.test(fetch);
  if (isNumber && !patterns.every((pattern) => /^\d+$/.test(pattern))) return undefined;
  // A CA that validates on another port than 80 may name that port in the Host header.
  if (method === "str" && testsHost(words) && patterns.some((each) => each.startsWith(`${sample}:`))) {
    return patterns.includes(sample) || undefined;
  }
  return any(patterns.map((pattern) => matches(sample, method, pattern, ignoreCase)));
}

function sampleOf(fetch: string, { name, isChallenge, isHello, port, tls, url }: Visit): string | undefined {
  const isSni = isHello ? /^req[._]ssl_sni$/.test(fetch) : tls && fetch === "ssl_fc_sni";
  if (isSni || testsHost([fetch])) return isIPv6(name) ? `[${name}]` : name.replace(/^\*/, "any-name");
  if (fetch === "dst_port") return port?.toString();
  if (isHello && HELLO_TYPE.test(fetch)) return "1";
  if (url && (fetch === "path" || fetch === "url")) return fetch === "url" ? url : url.replace(/\?.*/s, "");
  if (!isChallenge) return undefined;
  if (fetch === "method") return "GET";
  return fetch === "path" || fetch === "url" ? CHALLENGE_PATH + SAMPLE_TOKEN : undefined;
}

function matches(sample: string, method: string, pattern: string, ignoreCase: boolean): Truth {
  if (method === "reg") return matchesRegex(sample, pattern, ignoreCase);
  const [text, part] = ignoreCase ? [sample.toLowerCase(), pattern.toLowerCase()] : [sample, pattern];
  if (method === "str") return text === part;
  if (method === "beg") return text.startsWith(part);
  if (method === "end") return text.endsWith(part);
  if (method === "sub") return text.includes(part);
  if (method !== "dir" && method !== "dom") return undefined;
  const delimited = (each: string) => `/${each}/`.replace(method === "dir" ? /[/?]+/g : /[/?.:]+/g, "/");
  return delimited(text).includes(delimited(part));
}

function matchesRegex(sample: string, pattern: string, ignoreCase: boolean): Truth {
  // PCRE has these, and JavaScript would read them as something else.
  if (/\[:|\\[AZzQ]/.test(pattern)) return undefined;
  try {
    return new RegExp(pattern, ignoreCase ? "i" : "").test(sample);
  } catch {
    return undefined;
  }
}

function any(truths: Truth[]): Truth {
  return truths.includes(true) || (truths.includes(undefined) ? undefined : false);
}

function not(truth: Truth): Truth {
  return truth === undefined ? undefined : !truth;
}
