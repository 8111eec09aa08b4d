import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { certificateId } from "./renewal-info.ts";

// The key identifier and the first serial are those of the example in RFC 9773 §4.1.
const KEY_ID = "69885B6B87464041E1B37B847BA0AE2CDE01C8D4";

test.each([
  ["0x87654321", "AIdlQyE"],
  ["0x7654321", "B2VDIQ"],
])("the identifier of serial %s has a leading zero byte only if its encoding does", (serial, encoded) => {
  const request = "req -x509 -newkey ed25519 -nodes -keyout - -subj /CN=a.test".split(" ");
  const keyIds = [
    "-addext",
    `subjectKeyIdentifier=${KEY_ID}`,
    "-addext",
    "authorityKeyIdentifier=keyid:always",
  ];
  const certificate = execFileSync("openssl", [...request, ...keyIds, "-set_serial", serial], {
    stdio: "pipe",
  });
  expect(certificateId({ certificate: String(certificate).replace(/^.*END PRIVATE KEY-+/s, "") })).toBe(
    `aYhba4dGQEHhs3uEe6CuLN4ByNQ.${encoded}`,
  );
});
