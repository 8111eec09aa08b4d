/** The candidate that `word` is most likely a mistyping or the start of. */
export function closest(word: string, candidates: readonly string[]): string | undefined {
  const typed = word.toLowerCase().slice(0, 255);
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(typed.length / 4)) + 1;
  for (const candidate of candidates) {
    const distance = editDistance(typed, candidate.toLowerCase());
    if (distance < bestDistance && distance < typed.length) [best, bestDistance] = [candidate, distance];
  }
  return (
    best ?? candidates.find((candidate) => typed.length > 1 && candidate.toLowerCase().startsWith(typed))
  );
}

export function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let at = 0; at < from.length; at++) {
    const above = row;
    row = [at + 1];
    for (let index = 0; index < to.length; index++) {
      const replace = (above[index] ?? 0) + (from[at] === to[index] ? 0 : 1);
      row.push(Math.min(replace, (above[index + 1] ?? 0) + 1, (row[index] ?? 0) + 1));
    }
  }
  return row[to.length] ?? 0;
}

/** "a, b or c". */
export function oneOf(words: readonly string[]): string {
  return [words.slice(0, -1).join(", "), words.at(-1)].filter(Boolean).join(" or ");
}

/** "1 record", "2 records". */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
