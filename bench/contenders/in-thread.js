// Each contender splits a source into `count` async iterables, and may have clean-up to do off the clock.
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Catcher } from 'bytecatcher';
import cloneable from 'cloneable-readable';
import { WriteStream } from 'fs-capacitor';
import teex from 'teex';
import { times } from '../workloads/round.js';
import { batches, streamOf, teeInto } from '../workloads/sources.js';

/** With a `batch`, even of 0, the chunks pass through a stage in object mode that joins them. */
function inputOf(source, { batch, highWaterMark }) {
  return batch === undefined ? streamOf(source) : batches(streamOf(source), batch, highWaterMark);
}

export const catcher = (options, name = 'Catcher') => ({
  name,
  role: 'ours',
  split(source, count) {
    const caught = Catcher.from(source, options);
    return {
      branches: times(count, () => caught.cursor()),
      stored: () => caught.load(),
      close: () => caught.close(),
    };
  },
});

export const pipe = (settings) => ({
  name: 'pipe',
  role: 'peer',
  split(source, count) {
    const input = inputOf(source, settings).setMaxListeners(0);
    // In byte mode, `for await` would copy whatever each branch has buffered into one chunk.
    const options = { objectMode: true, highWaterMark: settings.highWaterMark };
    return { branches: times(count, () => input.pipe(new PassThrough(options))) };
  },
});

export const streamxTee = (settings) => ({
  name: 'teex',
  role: 'peer',
  split: (source, count) => ({ branches: teex(inputOf(source, settings), count) }),
});

export const clones = (settings) => ({
  name: 'cloneable-readable',
  role: 'peer',
  split(source, count) {
    const first = cloneable(inputOf(source, settings), { highWaterMark: settings.highWaterMark });
    first.setMaxListeners(0);
    return { branches: [...times(count - 1, () => first.clone()), first] };
  },
});

export const webTee = (settings) => ({
  name: 'web tee',
  role: 'peer',
  split: (source, count) => ({
    branches: teeInto(ReadableStream.from(inputOf(source, settings)), count),
  }),
});

const streamIter = await import('node:stream/iter').catch(() => undefined);
// Only the contenders' own processes are started with the flag.
const hasStreamIter = streamIter || process.allowedNodeEnvironmentFlags.has('--experimental-stream-iter');

/** A list, which is empty where Node has no `node:stream/iter`. */
export function iterShare({ budget, ...settings }) {
  const split = (source, count) => {
    const shared = streamIter.share(inputOf(source, settings), { budget, backpressure: 'unbounded' });
    return { branches: times(count, () => shared.pull()) };
  };
  return hasStreamIter ? [{ name: 'node:stream/iter share', role: 'peer', split }] : [];
}

export const capacitor = ({ batch, readSize }) => ({
  name: 'fs-capacitor',
  role: 'peer',
  split(source, count) {
    const file = new WriteStream({ highWaterMark: 2 * batch });
    const written = pipeline(batches(streamOf(source), batch), file);
    return {
      branches: times(count, () => file.createReadStream({ highWaterMark: readSize })),
      stored: () => written,
      close: () => once(file.destroy(), 'close'),
    };
  },
});
