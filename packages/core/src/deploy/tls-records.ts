const HANDSHAKE = 22;
const CERTIFICATE = 11;
const CERTIFICATE_REQUEST = 13;

/**
 * The server's certificates, from the bytes of a TLS 1.2 handshake that got as far as asking for ours
 * (RFC 5246 §7.4.2). Undefined for any other bytes.
 */
export function certificatesInHandshake(bytes: Buffer): Buffer[] | undefined {
  const records = frames(bytes, 3, 2).filter(({ type }) => type === HANDSHAKE);
  const messages = frames(Buffer.concat(records.map(({ body }) => body)), 1, 3);
  const list = messages.find(({ type }) => type === CERTIFICATE)?.body.subarray(3);
  if (!list || !messages.some(({ type }) => type === CERTIFICATE_REQUEST)) return undefined;
  return frames(list, 0, 3).map(({ body }) => body);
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
