import { TimeSlice } from '../sources/time-slice.js';

/**
 * The chunks that are not empty. Where both ends are always ready, such as a fast socket or a `fetch` in this
 * process, a plain loop would never let timers and signals run. This one does, every few milliseconds.
 */
export async function* takeTurns(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
  let resume: () => void;
  const slice = new TimeSlice(() => resume());
  for await (const chunk of chunks) {
    if (chunk.length > 0) yield chunk;
    slice.spend(chunk.length);
    if (!slice.resting) continue;
    await new Promise<void>((resolve) => {
      resume = resolve;
    });
  }
}
