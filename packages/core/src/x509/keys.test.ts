import { createPublicKey } from "node:crypto";
import { expect, test } from "vitest";
import { generateKey, keyToPem, spkiOf } from "./keys.ts";

// Enough keys that some numbers begin with a zero byte, which must be kept.
test("our encoding of P-256 keys is OpenSSL's, byte for byte", async () => {
  for (let count = 0; count < 1500; count++) {
    const key = await generateKey("p256");
    expect(keyToPem(key)).toBe(key.export({ type: "pkcs8", format: "pem" }));
    expect(spkiOf(key).equals(createPublicKey(key).export({ type: "spki", format: "der" }))).toBe(true);
  }
});
