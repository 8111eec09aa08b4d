import fc from "fast-check";
import { expect, test } from "vitest";
import { CertctlError } from "../api/errors.ts";
import { parseIndex } from "./index-file.ts";

const INDEX = [
  "V\t270101000000Z\t\t01\tunknown\t/O=a\\/b, c/CN=J\\xC3\\xBCrgen",
  "R\t20600101000000Z\t240203040506Z,keyTime,20240101000000Z\t00ff\tunknown\t/CN=gone",
  "R\t270101000000Z\t240203040506Z\t0A\tunknown\t",
  "E\t990101000000Z\t\t0B\tunknown\t/CN=old",
  "",
].join("\n");
const parse = (input) => parseIndex(Buffer.from(input), "index.txt", "ca");

test("reads every line", () => {
  expect(parse(INDEX)).toMatchObject({
    entries: [
      { serial: "01", subject: "O=a/b\\, c,CN=Jürgen", notAfter: "2027-01-01T00:00:00.000Z" },
      { serial: "FF", notAfter: "2060-01-01T00:00:00.000Z" },
      { serial: "0A", subject: "" },
      { serial: "0B", notAfter: "1999-01-01T00:00:00.000Z" },
    ],
    revoked: [
      { serial: "FF", reason: "keyCompromise", revokedAt: "2024-02-03T04:05:06.000Z" },
      { serial: "0A", reason: "unspecified" },
    ],
  });
});

test("reads the same after an editor has saved it", () => {
  const crlf = `\ufeff${INDEX.replaceAll("\n", "\r\n")}`;
  for (const saved of [
    crlf,
    Buffer.from(crlf, "utf16le"),
    INDEX.replaceAll("\t", "    "),
    INDEX.replace(/\t$/m, ""),
  ])
    expect(parse(saved)).toEqual(parse(INDEX));
});

test("a changed index is read or refused with a typed error", () => {
  const edit = fc.tuple(fc.nat(INDEX.length), fc.nat(3), fc.string({ unit: "binary-ascii", maxLength: 3 }));
  const property = fc.property(edit, ([at, removed, added]) => {
    try {
      parse(INDEX.slice(0, at) + added + INDEX.slice(at + removed));
    } catch (error) {
      expect(error).toBeInstanceOf(CertctlError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test.each([" ", "1", "/a", "\\x41"])("a long run of %j is refused", (run) => {
  expect(() => parse(`V\t270101000000Z\t\t01\tunknown\t${run.repeat(1_000_000)}\u2028.`)).toThrow(/Line 1/);
});
