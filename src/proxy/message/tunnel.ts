import type { Socket } from 'node:net';
import { ignore } from '../../support/errors.js';

/** Once one side has finished, the other may stay silent for this long. A peer that never closes keeps no app awake. */
const HALF_CLOSED_IDLE_MS = 3000;

/** Relays bytes both ways, with backpressure, until both sides have finished or one breaks. */
export function joinSockets(client: Socket, app: Socket, halfClosedIdleMs = HALF_CLOSED_IDLE_MS): void {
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
