import { expect, test } from "vitest";
import { endpointsOf } from "./address.ts";
import { isKnown, spell, splitWords } from "./words.ts";

const VALUES = { DIR: "/etc/my certs", EMPTY: "", LIST: "ssl  crt x.pem" };
const split = (line) => splitWords(line, (name, fallback) => VALUES[name] ?? fallback);
const variable = (inside) => `"$\{${inside}}"`;

test.each([
  ["\tbind  :443 ssl # crt old.pem", ["bind", ":443", "ssl"]],
  ["a#b", ["a"]],
  [String.raw`my\ file\#1 \x41\\ \d`, ["my file#1", "A\\", "\\d"]],
  [String.raw`"a # 'b' \" \$DIR" 'c \ "$DIR"'`, [`a # 'b' " $DIR`, 'c \\ "$DIR"']],
  [`a"b c"'d' ""`, ["ab cd", ""]],
  ['$DIR "$DIR/x"', ["$DIR", "/etc/my certs/x"]],
  [`${variable("UNSET-/run")} ${variable("EMPTY-/run")}`, ["/run", ""]],
  [variable("LIST[*]"), ["ssl", "crt", "x.pem"]],
  ['crt "open', undefined],
])("splits %s", (line, words) => {
  expect(split(line)).toEqual(words);
});

test("a variable with no known value stays visible", () => {
  const [word] = split('"$UNSET/site.pem"');
  expect(isKnown(word)).toBe(false);
  expect(spell(word)).toBe("$UNSET/site.pem");
});

const at = (host, ...ports) => ports.map((port) => ({ host, port }));

test.each([
  [":443", at("127.0.0.1", 443)],
  ["*:443", at("127.0.0.1", 443)],
  ["0.0.0.0:8000-8099", at("127.0.0.1", 8000, 8099)],
  [":::443", at("::1", 443)],
  ["[::]:443", at("::1", 443)],
  ["ipv6@:443", at("::1", 443)],
  ["2001:db8::1:443", at("2001:db8::1", 443)],
  ["ipv4@192.0.2.1:443", at("192.0.2.1", 443)],
  ["unix@run/a.sock", [{ path: "run/a.sock" }]],
  ["/run/a@b.sock", [{ path: "/run/a@b.sock" }]],
  ["fd@3", undefined],
  ["abns@name:1", undefined],
  [":70000", undefined],
])("reaches %s", (address, endpoints) => {
  expect(endpointsOf(address)).toEqual(endpoints);
});
