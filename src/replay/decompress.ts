import type { Transform } from 'node:stream';
import { nodeZlib } from '../builtins.js';
import { ignore } from '../sources/foreign.js';

type ByteChunks = Iterable<Buffer> | AsyncIterable<Buffer>;

/**
 * Undoes a `content-encoding`, or gives `undefined` if this runtime cannot. It takes a chunk only when it has given
 * all that the one before holds. As with `fetch`, a body that stops short is no error.
 */
export function decompress(chunks: ByteChunks, contentEncoding: string): ByteChunks | undefined {
  let decoded = chunks;
  for (const coding of contentEncoding
    .toLowerCase()
    .match(/[^\s,]+/g)
    ?.reverse() ?? []) {
    if (coding === 'identity') continue;
    const create = decoderFor(coding);
    if (!create) return undefined;
    decoded = through(create, decoded);
  }
  return decoded;
}

function decoderFor(coding: string): ((firstByte: number) => Transform) | undefined {
  const zlib = nodeZlib();
  const lenient = { finishFlush: zlib.constants.Z_SYNC_FLUSH };
  switch (coding) {
    case 'gzip':
    case 'x-gzip':
      return () => zlib.createGunzip(lenient);
    case 'deflate':
      // Some servers leave out the zlib wrapper, whose first byte has an 8 in its low half.
      return (first) => ((first & 15) === 8 ? zlib.createInflate(lenient) : zlib.createInflateRaw(lenient));
    case 'br':
      return () => zlib.createBrotliDecompress({ finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH });
    case 'zstd': {
      const create = Reflect.get(zlib, 'createZstdDecompress');
      return create && (() => create());
    }
    default:
      return undefined;
  }
}

/** A pipe would drop the decoded bytes that nobody has read yet when the source fails. */
async function* through(
  create: (firstByte: number) => Transform,
  chunks: ByteChunks,
): AsyncGenerator<Buffer> {
  let decoder: Transform | undefined;
  let failure: Error | undefined;
  let wake = ignore;
  try {
    for await (const chunk of chunks) {
      decoder ??= create(chunk[0])
        .on('readable', () => wake())
        .on('error', (error) => {
          failure = error;
          wake();
        });
      let written = false;
      decoder.write(chunk, (error) => {
        failure ??= error ?? undefined;
        written = true;
        wake();
      });
      for (;;) {
        const output: Buffer | null = decoder.read();
        if (output) yield output;
        else if (failure) throw failure;
        else if (written) break;
        else await new Promise<void>((resolve) => (wake = resolve));
      }
    }
  } finally {
    decoder?.destroy();
  }
}
