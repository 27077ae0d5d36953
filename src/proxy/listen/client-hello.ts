const RECORD_HEADER = 5;
/** The headers of the record and the message, the version, and the random bytes. */
const FIXED_PART = RECORD_HEADER + 4 + 2 + 32;
const SERVER_NAME = 0;

export function isWholeRecord(bytes: Buffer): boolean {
  return bytes.length >= RECORD_HEADER && bytes.length >= RECORD_HEADER + bytes.readUInt16BE(3);
}

/** The host that a TLS client asks for. node:tls does not tell it when a TLS 1.2 session is resumed. */
export function serverNameIn(hello: Buffer): string | undefined {
  try {
    // The session id, the cipher suites, the compression methods, and the length of all extensions.
    let at = FIXED_PART;
    at += 1 + hello.readUInt8(at);
    at += 2 + hello.readUInt16BE(at);
    at += 1 + hello.readUInt8(at) + 2;
    while (hello.readUInt16BE(at) !== SERVER_NAME) at += 4 + hello.readUInt16BE(at + 2);
    return hello.toString('latin1', at + 9, at + 9 + hello.readUInt16BE(at + 7));
  } catch {
    // A read past the end: there is no such extension.
    return undefined;
  }
}
