// thaw [--after CONTAINER] CONTAINER...: a program that unpauses what a Wakegate has left frozen.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Engine, isMissing } from './engine.js';

const { values, positionals } = parseArgs({ options: { after: { type: 'string' } }, allowPositionals: true });
const engine = new Engine(process.env);
await engine.agreeOnVersion();
// A proxy before the socket may cut a long wait short.
const hasEnded = (id: string): Promise<boolean> =>
  engine.send('POST', `/containers/${id}/wait`, { timeoutMs: 0 }).then(() => true, isMissing);
while (values.after && !(await hasEnded(values.after))) await sleep(1000);
// One that is not paused gives an error.
await Promise.allSettled(positionals.map((id) => engine.send('POST', `/containers/${id}/unpause`)));
