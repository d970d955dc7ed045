import { copyBytes } from '../copy.js';
import type { ChunkReader } from './chunk-reader.js';

const PIECE_BYTES = 64 * 1024;

export function toWebStream(reader: ChunkReader): ReadableStream<Uint8Array> {
  let spare: Buffer | null = null;

  // With no high-water mark, `pull` runs only for a read that the queue could not serve. So the queue is
  // empty when a failure is raised, which would discard it.
  return new ReadableStream({
    type: 'bytes',

    async pull(controller): Promise<void> {
      try {
        const bytes = spare ?? (await reader.next(requestOf(controller)?.view.byteLength ?? PIECE_BYTES));
        if (bytes === null) {
          reader.close();
          controller.close();
          requestOf(controller)?.respond(0);
          return;
        }
        const request = requestOf(controller);
        const count = Math.min(bytes.length, request?.view.byteLength ?? PIECE_BYTES);
        // `enqueue` detaches the memory that it is given, so that cannot be lent, pooled or shared.
        const target = request?.view ?? new Uint8Array(count);
        copyBytes(target, 0, bytes, 0, count, true);
        spare = count < bytes.length ? bytes.subarray(count) : null;
        if (request) request.respond(count);
        else controller.enqueue(target);
      } catch (error) {
        reader.close();
        throw error;
      }
    },

    cancel(): void {
      reader.close();
    },
  });
}

interface ByobRequest {
  readonly view: Uint8Array;
  respond(count: number): void;
}

// Node 20's declarations say that `byobRequest` is always undefined.
function requestOf(controller: { byobRequest: unknown }): ByobRequest | null {
  return controller.byobRequest as ByobRequest | null;
}
