import { parentPort } from 'node:worker_threads';
import { kinds } from './kinds.js';

function open(handle, side) {
  const kind = kinds[handle.bytecatcher];
  return [kind, kind[side](kind.Class.attach(handle))];
}

export async function readOne({ handle, sync }) {
  const [kind, reader] = open(handle, 'reader');
  const pending = sync ? undefined : kind.read(reader);
  parentPort.postMessage('reading');
  try {
    return String(sync ? kind.readSync(reader) : await pending);
  } catch (error) {
    return { name: error.name, message: error.message, code: error.code };
  }
}

export function openReader({ handle, fail }) {
  globalThis.kept = open(handle, 'reader');
  if (fail) throw new Error('worker failed');
}

export function writeOne({ handle, finish }) {
  const [kind, writer] = open(handle, 'writer');
  globalThis.kept = writer;
  while (!kind.write(writer, Buffer.from('one')));
  if (finish === 'end') writer.end();
  if (finish === 'throw') throw new Error('worker failed');
  if (finish === 'hang') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

/** Leaves a read pending that only this thread could end. */
export function waitOnItself({ name, share }) {
  const kind = kinds[name];
  const buffer = kind.Class.create({ ...kind.sizing(1), maxItemBytes: 8 });
  kind.read(kind.reader(buffer)).catch(() => {});
  if (share) {
    buffer.share();
    globalThis.kept = kind.writer(buffer);
  }
  return 'left';
}
