import { fileSchema } from "./schema.ts";

interface Shape {
  entries?: Record<string, Shape>;
  wrapped?: Shape;
  item?: Shape;
  type: string;
}

function keysIn({ entries = {}, wrapped, item }: Shape): string[] {
  const inner = [...Object.values(entries), wrapped, item].flatMap((each) => (each ? keysIn(each) : []));
  return [...Object.keys(entries), ...inner];
}

let keys: Set<string> | undefined;

/** The work is that of `issue`, whose hints name flags. Those of a command in the hint are left as they are. */
export function asKeys(hint: string): string {
  return hint.replace(/(?<!have )certctl \w[^`\n]*|--([a-z][a-z-]*)/g, (whole, flag = "") => {
    const key = flag.replace(/-(\w)/g, (_: string, letter: string) => letter.toUpperCase());
    keys ??= new Set(keysIn(fileSchema("/", [])));
    if (!keys.has(key)) return whole;
    return `\`${key}${/^(force|editConfig|agreeTos)$/.test(key) ? ": true" : ""}\``;
  });
}
