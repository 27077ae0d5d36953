#!/usr/bin/env node
import { UserError } from '../support/errors.js';

// As a container's first process, it would ignore a SIGTERM that comes before a command has begun to listen for one.
if (process.pid === 1) process.on('SIGTERM', () => process.listenerCount('SIGTERM') === 1 && process.exit(143));

const [{ program }, { flushLog }] = await Promise.all([import('./program.js'), import('../support/log.js')]);
try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof UserError ? error.message : error);
  process.exitCode = 1;
}
await flushLog();
process.exit();
