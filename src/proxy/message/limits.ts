export const MAX_HEADER_BYTES = 64 * 1024;
/** What may wait to be written before reading pauses. Below two reads, every read would pause and resume. */
export const RELAY_BYTES = 160 * 1024;
export const TCP_KEEPALIVE_MS = 30_000;
/** Node's sockets read this much at a time. */
export const READ_BYTES = 64 * 1024;
