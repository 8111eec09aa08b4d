export interface Directive {
  name: string;
  args: string[];
  /** `file:line` */
  place: string;
  /** What is between its braces, with includes put in their place. */
  block?: Directive[];
  span: Span;
  /** The `include`, written in the enclosing block itself, through which it came. */
  via?: Span;
}

/** A file as it was read, with a character for each byte. */
export interface Source {
  path: string;
  text: string;
}

/** Where something is written. A block runs to its closing brace. */
export interface Span {
  source: Source;
  from: number;
  to: number;
  /** For a block, the offset after its opening brace. */
  inside: number;
}

export function textOf({ source, from, to }: Span): string {
  return source.text.slice(from, to);
}

export function all(block: readonly Directive[] | undefined, name: string): Directive[] {
  return block?.filter((directive) => directive.name === name) ?? [];
}

/** The first argument of a directive that a block may hold once. */
export function setting(block: readonly Directive[] | undefined, name: string): string | undefined {
  return block?.find((directive) => directive.name === name)?.args[0];
}

/** nginx's inheritance: the innermost block that has one of these directives hides all outer ones. */
export function inherited(outermostFirst: readonly Directive[][], ...names: string[]): Directive[] {
  let found: Directive[] = [];
  for (let index = outermostFirst.length - 1; index >= 0 && found.length === 0; index--)
    found = outermostFirst[index]?.filter(({ name }) => names.includes(name)) ?? [];
  return found;
}

export function descendants(block: readonly Directive[], into: Directive[] = []): Directive[] {
  for (const directive of block) {
    into.push(directive);
    if (directive.block) descendants(directive.block, into);
  }
  return into;
}
