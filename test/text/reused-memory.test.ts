import { Catcher } from 'bytecatcher';
import { expect, test } from 'vitest';
import { pieces } from '../support/bytes.js';
import { inWorker } from '../support/threads.js';
import { utf8 } from './support.js';

const JOBS = new URL('./jobs.js', import.meta.url);
const TEXT = `${Array.from({ length: 600 }, (_, at) => `${at}${'😀€é'.repeat(at % 5)}\n`).join('')}end\n`;

// Most writes end inside a character, and the next one overwrites the memory that its first bytes were in.
test.each(['text', 'lines', 'excerpt', 'waitFor', 'readTextSync'])(
  '%s keeps no view of a window that is written again',
  async (call) => {
    const { catcher, writer } = Catcher.withWriter({ maxBytes: 256, whenFull: 'wait', retain: 'unread' });
    const { result } = inWorker(JOBS, 'readAll', { handle: catcher.share(), call });
    for (const piece of pieces(utf8(TEXT), 256)) await writer.write(piece);
    await writer.end();
    expect(await result).toBe(TEXT);
    catcher.close();
  },
);
