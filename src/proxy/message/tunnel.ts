import type { Socket } from 'node:net';
import { ignore } from '../../support/errors.js';
import type { Share } from '../share/share.js';
import { Wait } from '../share/wait.js';
import { READ_BYTES } from './limits.js';

/** Once one side has finished, the other may stay silent for this long. A peer that never closes keeps no app awake. */
const HALF_CLOSED_IDLE_MS = 3000;

/** Counts the bytes that wait in a tunnel while one side does not read. */
function countBuffers(from: Socket, share: Share): void {
  const wait = new Wait(share, () => from.destroy());
  from.on('pause', () => from.destroyed || wait.begin(3 * READ_BYTES));
  from.on('resume', () => wait.end()).on('close', () => wait.end());
}

/** Relays bytes both ways, with backpressure, until both sides have finished or one breaks. */
export function joinSockets(client: Socket, app: Socket, share: Share, halfClosedIdleMs = HALF_CLOSED_IDLE_MS): void {
  for (const socket of [client, app]) countBuffers(socket, share);
  relay(client, app, halfClosedIdleMs);
  relay(app, client, HALF_CLOSED_IDLE_MS);
}

function relay(from: Socket, to: Socket, idleMs: number): void {
  from.allowHalfOpen = true;
  from.setTimeout(0);
  from.on('error', ignore);
  from.on('end', () => {
    to.setTimeout(idleMs);
    to.on('timeout', () => {
      const isOnlySlow = to.writableLength > 0 || from.writableLength > 0;
      if (isOnlySlow) to.setTimeout(idleMs);
      else to.destroy();
    });
  });
  from.on('close', () => {
    if (from.readableEnded) to.end(() => to.destroy());
    else to.destroy();
  });
  from.pipe(to);
}
