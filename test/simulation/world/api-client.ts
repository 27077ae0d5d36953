import { ApiError } from '../../../src/kubernetes/api/client.js';
import { copyOf } from './api-server.js';

/** How the network and the API server treat their clients. A scenario replaces what it wants to break. */
export const noFaults = () => ({
  callDelayMs: () => 0,
  watchDelayMs: () => 0,
  /** A status to refuse the call with, or `lost` for a call that takes effect and gets no answer. */
  faultOf: (_call, _process) => undefined,
  isWatchExpired: () => false,
});

/** Takes the place of `ApiClient` for one process. */
export class SimulatedClient {
  constructor(
    private readonly world,
    private readonly process,
    private readonly mayWrite = () => true,
  ) {}

  private get isCutOff() {
    return this.process.isCutOff || this.world.nodes.faults.has(this.process.node);
  }

  call(call) {
    const { world, process } = this;
    const { clock, server, faults } = world;
    const { method = 'GET', path, query, timeoutMs = 10_000 } = call;
    const isWrite = method !== 'GET' && !query?.dryRun;
    if (isWrite && !this.mayWrite()) return Promise.reject(new Error('this controller is no longer the leader'));
    const sent = { ...call, body: copyOf(call.body) };
    return new Promise((resolve, reject) => {
      const deadline = clock.after(timeoutMs, () => reject(new Error(`no answer to ${method} ${path}`)), process);
      const answer = (settle) => {
        const deliver = () => {
          clearTimeout(deadline);
          settle();
        };
        clock.after(clock.between(1, 4), deliver, process);
      };
      const arrive = () => {
        if (this.isCutOff) return;
        const fault = faults.faultOf(sent, process);
        try {
          if (typeof fault === 'number') throw new ApiError(fault, `injected ${fault}`, fault === 429 ? 1000 : 0);
          const result = server.handle(sent, process);
          if (fault !== 'lost') answer(() => resolve(copyOf(result)));
        } catch (error) {
          if (!(error instanceof ApiError)) throw error;
          answer(() => reject(error));
        }
      };
      // The server gives up when the client does.
      const delayMs = clock.between(1, 4) + faults.callDelayMs();
      if (delayMs < timeoutMs) clock.after(delayMs, arrive, null);
    });
  }

  async *stream(call, signal) {
    const { world, process } = this;
    const { clock, server, faults } = world;
    await clock.sleep(clock.between(1, 4));
    if (faults.isWatchExpired()) throw new ApiError(410, 'too old resource version');
    const queue = [];
    let [wake, lastAt, isBroken] = [() => {}, 0, false];
    const deliver = (event) => {
      isBroken ||= this.isCutOff || process.isDead;
      if (isBroken) return stop();
      // Late, but in order.
      lastAt = Math.max(lastAt + 0.01, clock.now + clock.between(1, 5) + faults.watchDelayMs());
      clock.after(lastAt - clock.now, () => wake(queue.push(event)), process);
    };
    let stop = () => {};
    stop = server.watch(call, deliver);
    const end = () => {
      deliver(server.bookmark);
      deliver(undefined);
      stop();
    };
    const timer = clock.after(Number(call.query.timeoutSeconds) * 1000, end, null);
    signal.addEventListener('abort', () => wake());
    try {
      for (;;) {
        if (queue.length === 0) await new Promise((resolve) => (wake = resolve));
        signal.throwIfAborted();
        const event = queue.shift();
        if (!event) return;
        yield copyOf(event);
      }
    } finally {
      stop();
      clearTimeout(timer);
    }
  }
}
