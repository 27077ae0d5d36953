import { once } from 'node:events';
import { get, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Figure, memoryMb, type Scenario } from '../measure.js';
import { UPSTREAM, withWakegate } from '../wakegate.js';

const MIB = 1 << 20;
const SIZE_MIB = 2048;

/** Each calls `onMib` as it goes, and resolves with the bytes that arrived. */
const TRANSFERS: Record<string, (url: string, onMib: (count: number) => void) => Promise<number>> = {
  async upload(url, onMib) {
    const upload = request(`${url}/slow-upload`, { method: 'POST', headers: { 'content-length': SIZE_MIB * MIB } });
    const answered = once(upload, 'response');
    const chunk = Buffer.alloc(MIB);
    for (let count = 1; count <= SIZE_MIB; count++) {
      await new Promise((resolve) => upload.write(chunk, resolve));
      onMib(count);
    }
    upload.end();
    return Number(await text((await answered)[0]));
  },
  async download(url, onMib) {
    let bytes = 0;
    for await (const chunk of (await once(get(`${url}/download?mib=${SIZE_MIB}`), 'response'))[0]) {
      const before = Math.floor(bytes / MIB);
      bytes += chunk.length;
      if (Math.floor(bytes / MIB) === before) continue;
      onMib(before + 1);
      await sleep(4);
    }
    return bytes;
  },
};

export const largeStream: Scenario = {
  name: 'large-stream',
  async run(progress) {
    const figures: Figure[] = [];
    for (const [name, transfer] of Object.entries(TRANSFERS)) {
      await withWakegate({ app: { command: UPSTREAM } }, async ({ pid, url }) => {
        const idleMb = memoryMb(pid);
        let earlyMb = 0;
        const bytes = await transfer(url, (count) => {
          if (count === SIZE_MIB / 4) earlyMb = memoryMb(pid, 'peak');
          if (count % 256 === 0) progress(`${name}: ${count} of ${SIZE_MIB} MiB`);
        });
        const peakMb = memoryMb(pid, 'peak');
        figures.push(
          { name: `2 GiB ${name}: bytes lost`, value: Math.abs(SIZE_MIB * MIB - bytes), unit: '', atMost: 0 },
          { name: `2 GiB ${name}: peak above idle`, value: peakMb - idleMb, unit: 'MB' },
          { name: `2 GiB ${name}: growth after the first quarter`, value: peakMb - earlyMb, unit: 'MB', atMost: 20 },
        );
      });
    }
    return figures;
  },
};
