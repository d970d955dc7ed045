import { CatcherError } from '../../errors.js';
import { chunksOf, type RecordedContents, type RecordedEnding } from '../contents.js';
import { quote, quotedSize, writeQuoted } from './quote.js';

export const SIGNATURE = 'bytecatcher recording';
export const VERSION = 1;
/** The least that a chunk's line takes, besides the chunk. */
export const SHORTEST_LINE: number = "+0ms data ''\n".length;

const BLOCK_BYTES = 256 * 1024;

/**
 * The file's text, which docs/replay.md describes and `parse` reads. It comes in blocks, as the whole may be many
 * times the size of the stream. Each block is overwritten by the next.
 */
export function* format(contents: RecordedContents): Generator<Buffer> {
  const { stderr, ending, endTime, head } = contents;
  const lines = [`${SIGNATURE} ${VERSION}`];
  if (head) {
    lines.push(`status ${head.status}`);
    for (const [name, value] of head.headers)
      lines.push(`header ${name} ${quote(Buffer.from(value, 'latin1'))}`);
  }
  yield Buffer.from(lines.join('\n'));

  const isCommand = stderr.ends.length > 0 || ending.kind === 'exit' || ending.kind === 'signal';
  let block = Buffer.allocUnsafe(BLOCK_BYTES);
  let length = 0;
  // Each line has the time since the line before, so that adding or deleting one leaves the others right.
  let previous = 0;
  for (const { output, bytes, time } of chunksOf(contents)) {
    const start = `\n+${time - previous}ms ${isCommand ? output : 'data'} `;
    const room = start.length + quotedSize(bytes);
    if (length + room > block.length) {
      yield block.subarray(0, length);
      length = 0;
      if (room > block.length) block = Buffer.allocUnsafe(room);
    }
    length = writeQuoted(bytes, block, length + block.write(start, length, 'latin1'));
    previous = time;
  }
  yield block.subarray(0, length);
  yield Buffer.from(`\n+${endTime - previous}ms ${formatEnding(ending)}\n`);
}

export function formatEnding(ending: RecordedEnding): string {
  switch (ending.kind) {
    case 'end':
      return 'end';
    case 'error':
      return `error ${JSON.stringify(ending.error)}`;
    case 'exit':
      return `exit ${ending.code}`;
    case 'signal':
      return `signal ${ending.signal}`;
  }
}

export function tooLargeAsFile(path: string, limit: number): CatcherError {
  const message = `The recording ${path} takes more than maxBytes (${limit}) as a file. Raise maxBytes.`;
  return new CatcherError('ERR_FULL', message, { limit });
}
