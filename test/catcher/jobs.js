import { createHash } from 'node:crypto';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { parentPort } from 'node:worker_threads';
import { Catcher } from 'bytecatcher';
import { byteAt, collect, pattern, pieces } from '../support/bytes.js';

function* reads(read) {
  for (let count = read(); count > 0; count = read()) yield count;
}

export async function hash(handle) {
  const digest = createHash('sha256');
  for await (const chunk of Catcher.attach(handle)) digest.update(chunk);
  return digest.digest('hex');
}

export function hashSync(handle) {
  const cursor = Catcher.attach(handle).cursor();
  const digest = createHash('sha256');
  const into = Buffer.alloc(4099);
  for (const count of reads(() => cursor.readSync(into))) digest.update(into.subarray(0, count));
  return digest.digest('hex');
}

export async function readAll(handle) {
  const { bytes, error } = await collect(Catcher.attach(handle));
  return { text: bytes.toString(), error: error && { ...error, name: error.name, message: error.message } };
}

export async function readOnce(handle) {
  const reading = Catcher.attach(handle).cursor().readChunk();
  parentPort.postMessage('waiting');
  return String(await reading);
}

/** Takes turns between 32 cursors, and reports what each saw. */
export function manyCursors(handle) {
  const catcher = Catcher.attach(handle);
  const cursors = Array.from({ length: 32 }, () => ({ cursor: catcher.cursor(), total: 0, wrong: 0 }));
  const expected = Buffer.alloc(4096, 0xac);
  const into = Buffer.alloc(4096);
  for (let count = 1; count > 0; ) {
    count = 0;
    for (const reader of cursors) {
      const read = reader.cursor.readSync(into.fill(0));
      if (into.compare(expected, 0, read, 0, read) !== 0) reader.wrong++;
      reader.total += read;
      count += read;
    }
  }
  return cursors.map(({ cursor, total, wrong }) => {
    cursor.seekSync(0, 'end');
    const atEnd = cursor.readSync(into);
    cursor.seekSync(-256, 'end');
    return { total, wrong, atEnd, tail: cursor.readSync(into) };
  });
}

/** Reads 10 bytes and then stops in the given way, with its cursor open. */
export function stopMidway({ handle, how }) {
  const cursor = Catcher.attach(handle).cursor();
  cursor.readExactlySync(10);
  if (how === 'throw') throw new Error('reader crashed');
  if (how === 'exit') process.exit();
  if (how === 'return') return;
  parentPort.postMessage('reading');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

export function tryCursors({ handle, attempts }) {
  const catcher = Catcher.attach(handle);
  const cursors = [];
  for (let i = 0; i < attempts; i++) {
    try {
      cursors.push(catcher.cursor());
    } catch (error) {
      if (error.code !== 'ERR_TOO_MANY_READERS') throw error;
    }
  }
  parentPort.postMessage(cursors.length);
  return new Promise((resolve) => parentPort.once('message', () => resolve(cursors.length)));
}

export function exitWhileReading() {
  const { catcher } = Catcher.withWriter();
  catcher.share();
  catcher.cursor().readChunk();
  return 'exited';
}

export function giveUpPeek(handle) {
  const cursor = Catcher.attach(handle).cursor({ start: 'now' });
  try {
    cursor.peekSync(8, { timeout: 0 });
  } catch (error) {
    return error.code;
  }
}

export function abort(handle) {
  Catcher.attach(handle).abort(Object.assign(new Error('stop'), { code: 'E_STOP' }));
}

export async function finalize(handle) {
  const catcher = Catcher.attach(handle);
  const { length } = await catcher.finalize();
  return { length, chunk: catcher.cursor().readChunkSync().length, state: catcher.state() };
}

export function readAt({ handle, ranges }) {
  const catcher = Catcher.attach(handle);
  return ranges.map(([position, length]) => catcher.readAtSync(position, length));
}

/** Each block of the stream starts with its own offset. */
export function checkBlocks({ handle, blockBytes }) {
  const cursor = Catcher.attach(handle).cursor();
  const into = Buffer.alloc(blockBytes);
  let wrong = 0;
  for (const count of reads(() => cursor.readSync(into.subarray(cursor.position % blockBytes)))) {
    const start = cursor.position - count;
    if (start % blockBytes === 0 && into.readDoubleLE(0) !== start) wrong++;
  }
  return { wrong, position: cursor.position };
}

/** Checks every byte that it gets against its offset, while the buffer overtakes it. */
export function checkLossy(handle) {
  let lost = 0;
  const onLoss = (bytes) => {
    lost += bytes;
  };
  const cursor = Catcher.attach(handle).cursor({ onLoss });
  parentPort.postMessage('open');
  const into = Buffer.alloc(3000);
  let received = 0;
  let wrong = 0;
  for (const count of reads(() => cursor.readSync(into))) {
    received += count;
    for (let i = 0; i < count; i++) if (into[i] !== byteAt(cursor.position - count + i)) wrong++;
  }
  return { lost, received, wrong };
}

/** Owns a source and has nothing else to do. */
export function own({ size, options }) {
  const catcher = Catcher.from(pieces(pattern(size), 1000), options);
  parentPort.postMessage(catcher.share());
  parentPort.once('message', () => catcher.close()).unref();
}

export async function ownWriter(how) {
  const { catcher, writer } = Catcher.withWriter();
  await writer.write('partial');
  parentPort.postMessage(catcher.share());
  if (how === 'throw') throw new Error('owner crashed');
  if (how === 'hang') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

/** Hashes by borrowing, and says whether every view was of shared memory. */
export function hashBorrowed(handle) {
  const cursor = Catcher.attach(handle).cursor();
  const digest = createHash('sha256');
  let inPlace = true;
  for (let view = cursor.borrowChunkSync(); view; view = cursor.borrowChunkSync()) {
    digest.update(view);
    inPlace &&= view.buffer instanceof SharedArrayBuffer;
  }
  return { hash: digest.digest('hex'), inPlace };
}

/** Pipes to a destination that takes nothing, and gives the code of what stops that. */
export async function pipeToStalled(handle) {
  const stalled = new Writable({ write: () => parentPort.postMessage('stalled') });
  parentPort.on('message', () => {});
  const error = await pipeline(Catcher.attach(handle).cursor().toReadable(), stalled).catch((error) => error);
  parentPort.unref();
  return error.code;
}

/** Holds the buffer full for a moment, and then lets go. */
export function holdBriefly(handle) {
  const cursor = Catcher.attach(handle).cursor();
  parentPort.postMessage('holding');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  cursor.close();
}

/** Says in `flag` that it has read a chunk. */
export function flagFirstChunk({ handle, flag }) {
  const cursor = Catcher.attach(handle).cursor();
  cursor.readChunkSync();
  Atomics.store(flag, 0, 1);
  Atomics.notify(flag, 0);
}
