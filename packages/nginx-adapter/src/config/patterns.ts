/** A PCRE pattern as a RegExp, or undefined when JavaScript would not read it the same way. */
export function compilePattern(pattern: string, ignoreCase: boolean): RegExp | undefined {
  if (pattern.includes("[:")) return undefined;
  let foreign = false;
  const source = pattern
    .replace(/^(\^?)\(\?i\)/, "$1")
    .replace(/\(\?(?:P<(\w+)>|'(\w+)')/g, "(?<$1$2>")
    .replace(/\\(.)/gs, (whole, char: string) => {
      if (char === "A") return "^";
      if (char === "z" || char === "Z") return "$";
      foreign ||= /[CEGHKNPQRVXaeghp]/.test(char);
      return whole;
    });
  try {
    return foreign ? undefined : new RegExp(source, ignoreCase || /^\^?\(\?i\)/.test(pattern) ? "i" : "");
  } catch {
    return undefined;
  }
}
