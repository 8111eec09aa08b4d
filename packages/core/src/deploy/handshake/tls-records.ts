const HANDSHAKE = 22;
const CERTIFICATE = 11;
const CERTIFICATE_REQUEST = 13;

/**
 * What a server has sent in the clear in a TLS 1.2 handshake: its certificates (RFC 5246 §7.4.2), and whether it
 * asks for ours. Undefined for any other bytes.
 */
export function readHandshake(bytes: Buffer): { chain: Buffer[]; wantsOurs: boolean } | undefined {
  const records = frames(bytes, 3, 2).filter(({ type }) => type === HANDSHAKE);
  const messages = frames(Buffer.concat(records.map(({ body }) => body)), 1, 3);
  const list = messages.find(({ type }) => type === CERTIFICATE)?.body.subarray(3);
  const wantsOurs = messages.some(({ type }) => type === CERTIFICATE_REQUEST);
  return list && { chain: frames(list, 0, 3).map(({ body }) => body), wantsOurs };
}

/** Splits bytes into whole frames of a header, a length and a body. */
function frames(bytes: Buffer, headerSize: number, lengthSize: number): { type?: number; body: Buffer }[] {
  const found = [];
  for (let at = 0; at + headerSize + lengthSize <= bytes.length; ) {
    const start = at + headerSize + lengthSize;
    const end = start + bytes.readUintBE(at + headerSize, lengthSize);
    if (end > bytes.length) break;
    found.push({ type: bytes[at], body: bytes.subarray(start, end) });
    at = end;
  }
  return found;
}
