import type { ReadableByteStreamController, ReadableStream } from 'node:stream/web';
import { nodeWebStreams } from '../builtins.js';
import { checkOptions } from '../checks.js';
import { copyBytes } from '../copy.js';
import {
  CHUNK_BYTES,
  CHUNK_CHECKS,
  type ChunkOptions,
  type ChunkReader,
  exactChunks,
} from './chunk-reader.js';

interface ByobRequest {
  readonly view: Uint8Array;
  respond(count: number): void;
}

export function toWebStream(reader: ChunkReader, options?: ChunkOptions): ReadableStream<Uint8Array> {
  const { chunkSize } = checkOptions(options, CHUNK_CHECKS);
  // `enqueue` detaches the memory that it is given, so that cannot be lent, pooled or shared.
  const next = chunkSize ? exactChunks(reader, chunkSize, Buffer.allocUnsafeSlow) : copiedChunks(reader);
  let controller: ReadableByteStreamController;
  let finished = false;

  // Node 20's declarations say that `byobRequest` is always undefined.
  const request = (): ByobRequest | null => controller.byobRequest as unknown as ByobRequest | null;

  const finish = (): void => {
    finished = true;
    reader.close();
  };

  const attempt = (): true | undefined => {
    const chunk = next(chunkSize ? undefined : request()?.view);
    if (chunk === undefined) return undefined;
    if (chunk === null) {
      finish();
      controller.close();
      request()?.respond(0);
    } else if (typeof chunk === 'number') {
      request()?.respond(chunk);
    } else {
      controller.enqueue(chunk);
    }
    return true;
  };

  const pull = async (): Promise<void> => {
    try {
      await reader.calls.start(attempt);
    } catch (error) {
      finish();
      controller.error(error);
    }
  };

  // A closed or evicted cursor makes this read throw, which errors the stream.
  reader.onStop(() => void (finished || pull()));

  // With no high-water mark, `pull` runs only for a read that the queue could not serve. So the queue is
  // empty when a failure is raised, which would discard it.
  return new (nodeWebStreams().ReadableStream)({
    type: 'bytes',
    start(given) {
      controller = given;
    },
    pull,
    cancel: finish,
  });
}

/** Gives the count if there is a buffer to read `into`, and otherwise a chunk. */
function copiedChunks(reader: ChunkReader): (into?: Uint8Array) => Buffer | number | null | undefined {
  /** The rest of a record that is longer than a chunk. */
  let rest: Buffer | undefined;
  return (into) => {
    const most = into?.length ?? CHUNK_BYTES;
    const bytes = rest && !reader.stopped ? rest : reader.readChunk(most);
    if (!bytes) return bytes;
    const count = Math.min(bytes.length, most);
    const target = into ?? Buffer.allocUnsafeSlow(count);
    copyBytes(target, 0, bytes, 0, count, true);
    rest = count < bytes.length ? bytes.subarray(count) : undefined;
    return into ? count : (target as Buffer);
  };
}
