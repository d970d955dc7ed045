import assert from 'node:assert/strict';
import { getHeapStatistics } from 'node:v8';
import { parentPort } from 'node:worker_threads';
import { Ring } from 'bytecatcher/ring';
import { byteAt, pattern } from '../support/bytes.js';
import { seeded } from '../support/random.js';

export const TAG_EVERY = 50;

/** Whether `bytes` are the stream's items from `position`, with zeros before its start. */
function isStream(bytes, position, itemSize) {
  const start = position * itemSize;
  return bytes.every((byte, index) => byte === (start + index < 0 ? 0 : byteAt(start + index)));
}

/** Writes `total` items in random sizes and forms, and ends the stream. */
export async function writeRandomly({ handle, total, maxWindow, seed, tagged }) {
  const random = seeded(seed);
  const ring = Ring.attach(handle);
  const { capacity, itemSize } = ring;
  const writer = ring.writer();
  for (let nextTag = 0; writer.position < total; ) {
    const inPlace = random.chance(0.5);
    const count = Math.min(total - writer.position, random.int(1, inPlace ? maxWindow : capacity * 1.2));
    const data = pattern(count * itemSize, writer.position * itemSize);
    for (; tagged && nextTag < writer.position + count; nextTag += TAG_EVERY) {
      writer.tag(nextTag, 'at', { nextTag });
    }
    const sync = random.chance(0.8);
    if (inPlace) {
      (sync ? writer.reserveSync(maxWindow) : await writer.reserve(maxWindow)).fill(0xee).set(data);
      writer.commit(count);
    } else if (sync) writer.writeSync(data);
    else await writer.write(data);
  }
  await writer.end();
}

/** Reads to the end in random sizes and forms, checking every item, history and tag. */
export async function readRandomly({ handle, maxWindow, seed, history, tagDelay }) {
  const random = seeded(seed);
  const ring = Ring.attach(handle);
  const { capacity, itemSize } = ring;
  const reader = ring.reader({ history, tagDelay });
  let tags = 0;
  for (;;) {
    const { position } = reader;
    const sync = random.chance(0.8);
    const wanted = random.int(1, maxWindow - history);
    const window = sync ? reader.peekSync(wanted) : await reader.peek(wanted);
    if (window === null) return { items: position, tags };
    assert(isStream(window, position - history, itemSize));
    const inPlace = random.chance(0.5);
    const count = random.int(1, Math.min(reader.available, inPlace ? wanted : capacity));
    for (const tag of reader.tags(position, position + count)) {
      const nextTag = tags++ * TAG_EVERY;
      assert.deepEqual(tag, { position: nextTag + tagDelay, key: 'at', value: { nextTag } });
    }
    if (inPlace) {
      reader.consume(count);
    } else {
      const into = Buffer.alloc(count * itemSize);
      assert.equal(sync ? reader.readSync(into) : await reader.read(into), count);
      assert(isStream(into, position, itemSize));
    }
  }
}

/** Reads a 'drop-oldest' ring whose items are each filled with their position. */
export function readLossily({ handle, inPlace }) {
  const ring = Ring.attach(handle);
  const reader = ring.reader();
  const item = Buffer.alloc(ring.itemSize);
  const counts = { whole: 0, lost: 0, overruns: 0 };
  parentPort.postMessage('open');
  for (;;) {
    try {
      if (inPlace ? !reader.peekSync(1)?.copy(item) : !reader.readSync(item)) return counts;
      if (inPlace) reader.consume(1);
      const position = counts.whole++ + counts.lost;
      assert(new Uint32Array(item.buffer).every((word) => word === position));
    } catch (error) {
      if (error.code !== 'ERR_OVERRUN') throw error;
      counts.lost += error.lost;
      counts.overruns++;
    }
  }
}

/** Opens and closes readers until the end, each of which must find whole items where it starts. */
export function keepJoining({ handle }) {
  const ring = Ring.attach(handle);
  const into = Buffer.alloc(16 * ring.itemSize);
  let joins = 0;
  ring.reader().close(); // Gives up the handle's place.
  do {
    const reader = (joins % 2 ? Ring.attach(ring.share()) : ring).reader({
      start: joins % 3 ? 'oldest' : 'now',
    });
    const { position } = reader;
    assert(isStream(into.subarray(0, reader.readSync(into) * ring.itemSize), position, ring.itemSize));
    reader.close();
    joins++;
  } while (!ring.ended);
  return joins;
}

export async function readOnce({ handle }) {
  const into = Buffer.alloc(8);
  const read = Ring.attach(handle).reader().read(into);
  parentPort.postMessage('waiting');
  return [...into.subarray(0, await read)];
}

export async function writeAll({ handle, values, sync }) {
  const writer = Ring.attach(handle).writer();
  if (sync) writer.writeSync(Uint8Array.from(values));
  else await writer.write(Uint8Array.from(values));
  await writer.end();
}

/** Opens a reader or a writer, and leaves the thread without closing it. */
export function leave({ handle, side, how }) {
  const opened = Ring.attach(handle)[side]();
  if (side === 'writer') opened.writeSync(Uint8Array.of(1));
  if (how === 'throw') throw new Error('boom');
  if (how === 'exit') process.exit();
}

export function abortWith({ handle, message }) {
  Ring.attach(handle).abort(Object.assign(new RangeError(message), { code: 'E_MINE' }));
}

export function readForever({ handle }) {
  const ring = Ring.attach(handle);
  const into = Buffer.alloc(5);
  parentPort.postMessage('running');
  for (;;) {
    const reader = ring.reader();
    reader.readSync(into);
    reader.close();
  }
}

export function writeForever({ handle }) {
  const writer = Ring.attach(handle).writer();
  parentPort.postMessage('running');
  for (;;) writer.writeSync(pattern(7, writer.position));
}

/** Leaves calls pending that only this thread could ever complete. */
export function waitOnItself() {
  Ring.create({ capacity: 1 }).reader().read(Buffer.alloc(1));
  const ring = Ring.create({ capacity: 1 });
  ring.reader();
  ring.writer().write(Buffer.alloc(2));
  return 'exited';
}

/** The least that the heap grew, in bytes per call, over several rounds of writes and reads. */
export function heapGrowth({ whenFull, blockBytes, start }) {
  const ring = Ring.create({ capacity: 2 ** 24 + 1, whenFull });
  const writer = ring.writer();
  while (writer.position < start) writer.commit(writer.tryReserve(2 ** 16).length);
  const reader = ring.reader({ start: 'now' });
  const block = Buffer.alloc(blockBytes);
  const options = { timeout: 1000 };
  const round = () => {
    for (let i = 0; i < 500; i++) {
      writer.writeSync(block, options);
      reader.tryRead(block);
      writer.tryWrite(block);
      reader.readSync(block);
    }
  };
  let least = Infinity;
  // The first rounds run in the interpreter, which boxes large numbers.
  for (let rounds = 0; rounds < 2000 && least >= 1; rounds++) {
    const before = getHeapStatistics().used_heap_size;
    round();
    const growth = getHeapStatistics().used_heap_size - before;
    if (growth >= 0) least = Math.min(least, growth / 2000);
  }
  return least;
}
