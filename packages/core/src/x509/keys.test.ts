import { createPublicKey } from "node:crypto";
import { expect, test } from "vitest";
import { generateKey, keyToPem, p256FromPkcs8, spkiOf } from "./keys.ts";

// Enough keys that some numbers begin with a zero byte, which must be kept.
test("our encoding and decoding of P-256 keys are OpenSSL's, byte for byte", async () => {
  for (let count = 0; count < 1500; count++) {
    const key = await generateKey("p256");
    expect(keyToPem(key)).toBe(key.export({ type: "pkcs8", format: "pem" }));
    expect(spkiOf(key).equals(createPublicKey(key).export({ type: "spki", format: "der" }))).toBe(true);
    const pkcs8 = key.export({ type: "pkcs8", format: "der" });
    expect(p256FromPkcs8(pkcs8)?.export({ type: "pkcs8", format: "der" }).equals(pkcs8)).toBe(true);
  }
});
