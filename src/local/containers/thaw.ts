// thaw [--after CONTAINER] CONTAINER...: a program that unpauses what a Wakegate has left frozen.
import { parseArgs } from 'node:util';
import { ignore } from '../../support/errors.js';
import { Engine } from './engine.js';

const { values, positionals } = parseArgs({ options: { after: { type: 'string' } }, allowPositionals: true });
const engine = new Engine(process.env);
await engine.agreeOnVersion();
if (values.after) await engine.send('POST', `/containers/${values.after}/wait`, { timeoutMs: 0 }).catch(ignore);
// One that is not paused gives an error.
await Promise.allSettled(positionals.map((id) => engine.send('POST', `/containers/${id}/unpause`)));
