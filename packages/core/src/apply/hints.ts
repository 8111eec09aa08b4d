import { fileOptions } from "./schema.ts";

let keys: Set<string> | undefined;

/** The work is that of `issue`, whose hints name flags. Those of a command in the hint are left as they are. */
export function asKeys(hint: string): string {
  return hint.replace(/(?<!have )certctl \w[^`\n]*|--([a-z][a-z-]*)/g, (whole, flag = "") => {
    const key = flag.replace(/-(\w)/g, (_: string, letter: string) => letter.toUpperCase());
    keys ??= new Set(["names", "name", "type", ...Object.values(fileOptions("/", [])).flatMap(Object.keys)]);
    if (!keys.has(key)) return whole;
    return `\`${key}${/^(force|editConfig|agreeTos)$/.test(key) ? ": true" : ""}\``;
  });
}
