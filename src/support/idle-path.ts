import type { Address } from './address.js';
import { askHttp2Probe, askProbe, type HttpProbe, tcpProbe } from './probe.js';
import { formatDuration } from './text.js';

/** Why a replica must not be stopped. */
export interface Work {
  /** False if the check has failed, and so nothing is known. */
  readonly isReported: boolean;
  readonly message: string;
}

/** Any other status says that the path is wrong or broken. */
const BUSY_STATUSES = [409, 423, 425, 429, 503];

/** Resolves with undefined if the replica says that it is idle. A redirect is not followed. */
export async function askIdlePath(
  address: Address,
  probe: HttpProbe & { readonly timeoutMs: number },
  isHttp2: boolean,
): Promise<Work | undefined> {
  const askedAt = performance.now();
  const response = await (isHttp2 ? askHttp2Probe : askProbe)(address, probe);
  if (typeof response === 'string') {
    const how =
      response === 'cut'
        ? 'gets no response, as the connection is closed'
        : performance.now() - askedAt < probe.timeoutMs / 2 && (await tcpProbe(address)) === 'refused'
          ? `is refused, as nothing listens on port ${address.port}`
          : `gets no response within ${formatDuration(probe.timeoutMs)}`;
    return { isReported: false, message: `GET ${probe.path} ${how}` };
  }
  const { status } = response;
  const message = `GET ${probe.path} returns ${status}`;
  return status >= 200 && status < 300 ? undefined : { isReported: BUSY_STATUSES.includes(status), message };
}
