import { resolve } from "node:path";
import * as v from "valibot";
import { flag, type Members, optionSchemas, text } from "../model/options.ts";
import { KEY_TYPES } from "../x509/keys.ts";

// The shape of a file for `apply`. The published JSON Schema is made from it.

const DURATION = "a duration such as 90d or 12h";

/** Each of `members` may be left out, or be null in order to undo a default. */
function section(members: Members, required: Members = {}) {
  const optional = Object.entries(members).map(([key, schema]) => [key, v.nullish(schema)] as const);
  return v.strictObject({ ...required, ...Object.fromEntries(optional) });
}

/** `folder` is where relative paths start. */
export function fileOptions(folder: string, types: readonly string[]) {
  return optionSchemas({
    path: v.pipe(
      text,
      // A shell would expand the tilde. Here it would put keys in a folder of that name.
      v.regex(/^[^~]/, "a path, with any ~ written out"),
      v.transform((given) => resolve(folder, given)),
    ),
    duration: v.pipe(v.string(DURATION), v.regex(/^\d+[smhdwy]$/, DURATION)),
    keyType: v.picklist(KEY_TYPES),
    consent: flag,
    section,
    type: v.picklist(types),
  });
}

export function fileSchema(folder: string, types: readonly string[]) {
  const { issue } = fileOptions(folder, types);
  const names = v.pipe(v.array(text), v.minLength(1, "a list of one or more names"));
  return v.strictObject({
    $schema: v.optional(text),
    defaults: v.nullish(section(issue)),
    certificates: v.array(section(issue, { names, name: v.optional(text), external: v.optional(flag) })),
  });
}
