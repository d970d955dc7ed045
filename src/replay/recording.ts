import { callback, checkOptions, filePath, misuse, oneOf } from '../checks.js';
import { CatcherError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { Backlog } from '../sources/backlog.js';
import type { Source } from '../sources/source.js';
import { ContentsBuilder, ownCopy, type RecordedContents } from './contents.js';
import { checkSize, readWhole, replaceWhole } from './file/disk.js';
import { format, formatEnding } from './file/format.js';
import { parse } from './file/parse.js';
import { checkPlayOptions, type PlayOptions } from './playback/events.js';
import { createPlayback, type Playback } from './playback/playback.js';
import { MAX_BYTES, RECORD_CHECKS, type RecordOptions, record } from './record.js';

export interface UseOptions extends RecordOptions {
  /**
   * `'auto'` records if there is no file, `'replay'` never records, and `'record'` always does.
   * Default: the variable `BYTECATCHER_MODE`; or else `'replay'` where `CI` is set, and `'auto'` elsewhere.
   */
  mode?: 'auto' | 'replay' | 'record' | undefined;
}

const mode = oneOf('auto', 'replay', 'record');

/**
 * A stream as it once arrived: its bytes, where each chunk ended, when it came, and how the stream ended.
 * It never changes, and can be played any number of times.
 *
 * @example
 * const chat = await Recording.use('test/chat.rec', () => fetch(url));
 * const client = new Client({ fetch: async () => chat.play().toResponse() });
 */
export class Recording implements AsyncIterable<Buffer> {
  readonly #contents: RecordedContents;

  private constructor(contents: RecordedContents) {
    if (!contents?.ending) {
      throw new TypeError('A Recording is not made with new. Use Recording.record, of, load or use.');
    }
    this.#contents = contents;
  }

  /** Reads any source of a catcher to its end. A failure is recorded, not thrown. */
  static async record(source: Source, options?: RecordOptions): Promise<Recording> {
    return new Recording(await record(source, checkOptions(options, RECORD_CHECKS), false));
  }

  /** A recording of these chunks, with no delays and a clean end. Strings become UTF-8. */
  static of(chunks: readonly (Uint8Array | string)[]): Recording {
    if (!Array.isArray(chunks))
      throw new TypeError(misuse('chunks', 'an array of strings and bytes', chunks));
    const backlog = new Backlog('the array');
    for (const chunk of chunks) backlog.add(chunk);
    backlog.end();
    const builder = new ContentsBuilder();
    for (let chunk = backlog.take(); chunk; chunk = backlog.take()) builder.add(chunk, 0);
    return new Recording(builder.finish({ kind: 'end' }, 0));
  }

  /** Reads a file that `save` wrote. One larger than `maxBytes`, 64 MiB by default, is refused unread. */
  static async load(path: string | URL, options?: Pick<RecordOptions, 'maxBytes'>): Promise<Recording> {
    const file = filePath(path, 'path');
    const { maxBytes = MAX_BYTES } = checkOptions(options, { maxBytes: RECORD_CHECKS.maxBytes });
    const text = await readWhole(file, maxBytes);
    if (!text) throw notFound(file, 'Check the path, or let Recording.use() record it.');
    return new Recording(parse(text, file));
  }

  /** Loads the file, or records what `open` gives and saves that. If `open` fails, nothing is saved. */
  static async use(path: string | URL, open: () => Source, options?: UseOptions): Promise<Recording> {
    const file = filePath(path, 'path');
    callback()(open, 'open');
    const checked = checkOptions(options, { mode, ...RECORD_CHECKS });
    const { maxBytes = MAX_BYTES, signal } = checked;
    const chosen = checked.mode ?? defaultMode();

    const saved = chosen === 'record' ? undefined : await readWhole(file, maxBytes);
    signal?.throwIfAborted();
    if (saved) return new Recording(parse(saved, file));
    if (chosen === 'replay') {
      const how = checked.mode ? "with mode: 'auto'" : 'with BYTECATCHER_MODE=auto';
      throw notFound(
        file,
        `The mode is 'replay', as it is by default in CI. Record it ${how}, and commit it.`,
      );
    }

    const contents = await record(open(), checked, true);
    const text = format(contents);
    // Otherwise this run would pass, and the next refuse the file.
    checkSize(file, text.length, maxBytes);
    await replaceWhole(file, text);
    return new Recording(contents);
  }

  /** @internal */
  static contentsOf(recording: Recording): RecordedContents {
    return recording.#contents;
  }

  /** The size of the stream, or of a child's stdout. */
  get length(): number {
    return this.#contents.bytes.length;
  }

  /** A copy of the stream's bytes, however it ended. */
  bytes(): Buffer {
    return ownCopy(this.#contents.bytes);
  }

  play(options?: PlayOptions): Playback {
    return createPlayback(this.#contents, checkPlayOptions(options, this.length));
  }

  /** Makes the folder if need be, and replaces the file whole or not at all. */
  async save(path: string | URL): Promise<void> {
    await replaceWhole(filePath(path, 'path'), format(this.#contents));
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    return this.play()[Symbol.asyncIterator]();
  }

  static {
    inspectAs(Recording, 'Recording', (recording) => {
      const { bytes, ends, endTime, ending, head } = recording.#contents;
      return {
        status: head?.status,
        length: bytes.length,
        chunks: ends.length,
        duration: endTime,
        ending: formatEnding(ending),
      };
    });
  }
}

function defaultMode(): UseOptions['mode'] {
  const { BYTECATCHER_MODE, CI = '' } = process.env;
  if (BYTECATCHER_MODE) return mode(BYTECATCHER_MODE, 'The variable BYTECATCHER_MODE');
  return /^(|0|false)$/i.test(CI) ? 'auto' : 'replay';
}

function notFound(path: string, remedy: string): CatcherError {
  return new CatcherError('ERR_NOT_FOUND', `There is no recording at ${path}. ${remedy}`);
}
