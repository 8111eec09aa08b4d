import { type Context, serverLabel } from "../context.ts";
import type { Destination } from "../deploy/plan.ts";
import { covers, kindOf } from "../x509/names.ts";

// A site often has more names than were asked for, such as `www`. Their visitors would get a TLS error.

/** Thrown to plan again, since the user wants these names in the certificate too. */
export class NamesAdded extends Error {
  readonly names: string[];

  constructor(names: string[]) {
    super("Names were added");
    this.names = names;
  }
}

/** Offers the names that any CA could validate as it does the others, and warns of the rest. */
export async function reportOtherNames(
  context: Context,
  { outline, target }: Destination,
  siteNames: readonly string[],
  addNames?: (names: string[]) => boolean | Promise<boolean>,
): Promise<void> {
  const uncovered = [...new Set(siteNames)].filter((name) => !covers(outline.names, name));
  const offered = addNames ? uncovered.filter(isPlainDomain) : [];
  if (offered.length > 0 && (await addNames?.(offered))) throw new NamesAdded(offered);
  const rest = uncovered.filter((name) => !offered.includes(name));
  if (rest.length === 0) return;
  context.emit({
    type: "warning",
    name: outline.name,
    message: `Its site in ${serverLabel(context, target)} also has ${rest.join(", ")}, which it does not cover`,
    hint: `Clients that use those names get a TLS error. To serve them, ${outline.isBought ? "request" : "issue"} it again with them among its names.`,
  });
}

export function isPlainDomain(name: string): boolean {
  return kindOf(name) === "dns" && /^([a-z\d-]+\.)+[a-z][a-z\d-]*$/.test(name);
}
