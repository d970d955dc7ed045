import { callback, checkOptions, filePath } from '../checks.js';
import { inspectAs } from '../inspect.js';
import type { Source } from '../sources/source.js';
import { contentsByHand, type OfOptions } from './by-hand.js';
import { ownCopy, type RecordedContents } from './contents.js';
import { createFetch, type FetchOptions } from './fetch/fetch.js';
import { loadFile, saveFile } from './file/disk.js';
import { formatEnding } from './file/format.js';
import { loadFixture, noRecording, recordFixture, USE_CHECKS, type UseOptions } from './fixture.js';
import { checkPlayOptions, type PlayOptions } from './playback/options.js';
import { createPlayback, type Playback } from './playback/playback.js';
import { MAX_BYTES, RECORD_CHECKS, type RecordOptions } from './record/options.js';
import { record } from './record/recorder.js';
import type { RecordableRun } from './record/run.js';

/** Any source of a catcher, or what `Catcher.spawn` gives. */
export type Recordable = Source | RecordableRun | PromiseLike<RecordableRun>;

/**
 * A stream as it once arrived: its bytes, where each chunk ended, when it came, and how the stream ended.
 * It never changes, and can be played any number of times.
 *
 * @example
 * const chat = await Recording.use('test/chat.rec', () => fetch(url));
 * await parse(chat.play({ failAt: 100 }));
 */
export class Recording implements AsyncIterable<Buffer<ArrayBuffer>> {
  readonly #contents: RecordedContents;

  private constructor(contents: RecordedContents) {
    if (!contents?.ending) {
      throw new TypeError('A Recording is not made with new. Use Recording.record, of, load or use.');
    }
    this.#contents = contents;
  }

  /**
   * Reads a run, or any source of a catcher, to its end. A failure of the stream is recorded, not thrown.
   * A mistake in the calling code, such as a stream of objects, is thrown.
   *
   * @example
   * const log = await Recording.record(Catcher.spawn('git', ['log'], { stderr: 'separate' }));
   */
  static async record(source: Recordable, options?: RecordOptions): Promise<Recording> {
    return new Recording(await record(() => source, checkOptions(options, RECORD_CHECKS)));
  }

  /**
   * A recording of these chunks, with no delays. Strings become UTF-8.
   *
   * @example
   * Recording.of(['{"error":"slow down"}'], { status: 429, headers: { 'retry-after': '1' } });
   * Recording.of(['1 failed\n'], { stderr: 'see the log\n', exitCode: 1 });
   */
  static of(chunks: readonly (Uint8Array | string)[], options?: OfOptions): Recording;
  /** As a callback, such as in `lists.map(Recording.of)`. */
  static of(chunks: readonly (Uint8Array | string)[]): Recording;
  static of(chunks: readonly (Uint8Array | string)[], options?: OfOptions | number): Recording {
    return new Recording(contentsByHand(chunks, typeof options === 'number' ? undefined : options));
  }

  /** Reads a file that `save` wrote. One larger than `maxBytes`, 64 MiB by default, is refused unread. */
  static async load(path: string | URL, options?: Pick<RecordOptions, 'maxBytes'>): Promise<Recording> {
    const file = filePath(path, 'path');
    const { maxBytes = MAX_BYTES } = checkOptions(options, { maxBytes: RECORD_CHECKS.maxBytes });
    const contents = await loadFile(file, maxBytes);
    if (!contents) throw noRecording(file, 'Check the path, or let Recording.use() record it.');
    return new Recording(contents);
  }

  /**
   * Loads the file, or records what `open` gives and saves that. If `open` fails, nothing is saved.
   * Where `CI` is set, a missing file is an `ERR_NOT_FOUND`, and `open` is not called.
   *
   * @example
   * const build = await Recording.use('test/build.rec', () => Catcher.spawn('make', { stderr: 'separate' }));
   */
  static async use(path: string | URL, open: () => Recordable, options?: UseOptions): Promise<Recording> {
    const file = filePath(path, 'path');
    callback()(open, 'open');
    const checked = checkOptions(options, USE_CHECKS);
    return new Recording((await loadFixture(file, checked)) ?? (await recordFixture(file, open, checked)));
  }

  /**
   * A `fetch` that does `use` for each request, with one file in `folder` for each. It knows a request by its
   * method, path, query and body, and by how many equal ones it has had. So make a new one in each test.
   *
   * @example
   * const client = new OpenAI({ fetch: Recording.fetch('test/recordings', { redact: [key] }) });
   */
  static fetch(folder: string | URL, options?: FetchOptions): typeof globalThis.fetch {
    return createFetch(filePath(folder, 'folder'), options);
  }

  /** @internal */
  static contentsOf(recording: Recording): RecordedContents {
    return recording.#contents;
  }

  /** The size of the stream, or of a command's stdout. */
  get length(): number {
    return this.#contents.stdout.bytes.length;
  }

  /** A response's status. */
  get status(): number | undefined {
    return this.#contents.head?.status;
  }

  /** A command's exit code, or `null` if a signal ended it. `undefined` if the recording has no exit. */
  get exitCode(): number | null | undefined {
    const { ending } = this.#contents;
    return ending.kind === 'exit' ? ending.code : ending.kind === 'signal' ? null : undefined;
  }

  /** The signal that ended a command, or `null` if it exited. `undefined` if the recording has no exit. */
  get signal(): NodeJS.Signals | null | undefined {
    const { ending } = this.#contents;
    return ending.kind === 'signal' ? ending.signal : ending.kind === 'exit' ? null : undefined;
  }

  /** A copy of the stream's bytes, or of a command's stdout, however it ended. */
  bytes(): Buffer<ArrayBuffer> {
    return ownCopy(this.#contents.stdout.bytes);
  }

  /**
   * The recording with other cuts, another pace or another end, in any form. Nothing starts until a form is chosen.
   *
   * @example
   * const response = recording.play({ chunks: 1, failAt: 100 }).toResponse();
   */
  play(options?: PlayOptions): Playback {
    return createPlayback(this.#contents, checkPlayOptions(options, this.#contents));
  }

  /** Makes the folder if need be, and replaces the file whole or not at all. */
  async save(path: string | URL): Promise<void>;
  async save(path: string | URL, mistake?: { redact?: unknown }): Promise<void> {
    if (mistake?.redact !== undefined) {
      throw new TypeError('save() does not redact, so nothing was saved. Pass redact to record() or use().');
    }
    await saveFile(filePath(path, 'path'), this.#contents);
  }

  /** The same as a loop over `play()`. */
  [Symbol.asyncIterator](): AsyncIterator<Buffer<ArrayBuffer>> {
    return this.play()[Symbol.asyncIterator]();
  }

  static {
    inspectAs(Recording, 'Recording', (recording) => {
      const { stdout, endTime, ending } = recording.#contents;
      return {
        status: recording.status,
        length: recording.length,
        chunks: stdout.ends.length,
        duration: endTime,
        ending: formatEnding(ending),
      };
    });
  }
}
