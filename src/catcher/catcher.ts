import { abortSignal, boolean, type Check, callback, checkOptions, count, misuse } from '../checks.js';
import { toFailure } from '../errors.js';
import { prepareSource, type Source } from '../sources/source.js';
import { WriterFeed } from '../sources/writer-feed.js';
import { ExistingFile } from '../storage/files/existing-file.js';
import {
  type AsyncOptions,
  CallQueue,
  type SyncOptions,
  signalOf,
  timeoutOf,
} from '../threads/call-queue.js';
import { CREATOR } from '../threads/reader-table.js';
import { Access } from './access.js';
import type { Core } from './core.js';
import { createFilled, createInPlace } from './create.js';
import type { Cursor, CursorOptions } from './cursor.js';
import { finalize } from './finalize.js';
import { collecting } from './gather.js';
import { CURSOR, PIN, PLACE } from './holds.js';
import { type CatcherOptions, pathOption, resolveSettings } from './options.js';
import { Reader, type ReaderSpec } from './reader.js';
import { SharedState } from './shared-state.js';
import { attach, type CatcherHandle, release, share } from './sharing.js';
import { StreamCursor } from './stream-cursor.js';
import { StreamWriter, type Writer } from './writer.js';

export interface CatcherStats {
  /** Bytes of the stream that are held in memory. */
  memoryBytes: number;
  /** Bytes of the stream that are in files. */
  diskBytes: number;
  /** Open cursors, in all threads. */
  cursors: number;
}

export interface LoadOptions extends AsyncOptions {
  /** Called with the length whenever it has grown. */
  onProgress?: ((length: number) => void) | undefined;
}

const start: Check<ReaderSpec['start']> = (value, name) => {
  if (value === 'oldest' || value === 'now') return value;
  if (typeof value === 'number') return count(value, name);
  throw new TypeError(misuse(name, "an offset, 'oldest' or 'now'", value));
};
const listener = callback<(bytes: number) => void>();
const CURSOR_CHECKS = { start, length: count, signal: abortSignal, onLoss: listener };
const LOAD_CHECKS = { onProgress: listener, signal: abortSignal };

/**
 * A one-way byte stream, read once and kept for any number of seekable cursors in any thread.
 *
 * @example
 * const output = Catcher.from(spawn('git', ['log']));
 * const [text, head] = await Promise.all([output.cursor().text(), output.readAt(0, 47)]);
 */
export class Catcher<State = undefined> implements AsyncIterable<Buffer>, Disposable {
  readonly #access: Access;
  readonly #core: Core;
  /** It was not attached, so closing it closes the stream for every thread. */
  readonly #creator: boolean;
  #writer: WeakRef<StreamWriter> | undefined;
  #cursorQueue: CallQueue | undefined;

  private constructor(access: unknown, creator: boolean) {
    if (!(access instanceof Access)) {
      throw new TypeError('Use Catcher.from, Catcher.withWriter, Catcher.open or Catcher.attach, not new.');
    }
    this.#access = access;
    this.#core = access.core;
    this.#creator = creator;
  }

  /** Takes `source` over. It is read once, as far as cursors ask. */
  static from<State = undefined>(source: Source, options?: CatcherOptions<State>): Catcher<State> {
    const { open, eager } = prepareSource(source);
    const { core } = createFilled(open, resolveSettings(options, eager), false);
    return new Catcher(new Access(core, CREATOR), true);
  }

  /** A catcher that is written to instead of pulling. */
  static withWriter<State = undefined>(
    options?: CatcherOptions<State>,
  ): { catcher: Catcher<State>; writer: Writer } {
    const given = resolveSettings(options, true);
    const settings = { ...given, policy: { ...given.policy, readAhead: Infinity } };
    const feed = new WriterFeed();
    const stream = createFilled(() => feed, settings, true);
    const catcher = new Catcher<State>(new Access(stream.core, CREATOR), true);
    const writer = new StreamWriter(stream, feed, settings.transform !== undefined);
    catcher.#writer = new WeakRef(writer);
    return { catcher, writer };
  }

  /** Reads a file in place. With `follow`, cursors wait for what is appended to it, until `close()`. */
  static async open(
    path: string | URL,
    options?: { follow?: boolean | undefined } & AsyncOptions,
  ): Promise<Catcher> {
    const { follow = false, signal } = checkOptions(options, { follow: boolean, signal: abortSignal });
    const file = await ExistingFile.open(pathOption(path, 'path'));
    if (signal?.aborted) {
      file.close();
      throw signal.reason;
    }
    return new Catcher(new Access(createInPlace(file, follow), CREATOR), true);
  }

  /** Opens what `share()` returned, in any thread. */
  static attach<State = undefined>(handle: CatcherHandle): Catcher<State> {
    return new Catcher(attach(handle), false);
  }

  /** The offset just past the last stored byte. */
  get length(): number {
    this.#core.owner?.refresh();
    return this.#core.index.length;
  }

  /** The first offset that is still held. */
  get oldest(): number {
    return this.#core.oldest();
  }

  /** No more bytes will come. */
  get ended(): boolean {
    return this.#core.index.sealed;
  }

  get finalized(): boolean {
    return this.#core.store.finalized;
  }

  /** Other threads may change the figures at any moment. */
  stats(): CatcherStats {
    const { owner, store, holds } = this.#core;
    if (this.#access.closed) return { memoryBytes: 0, diskBytes: 0, cursors: 0 };
    owner?.tidy();
    const { length } = this;
    return {
      memoryBytes: store.backing ? length : Math.max(0, length - store.memoryStart),
      diskBytes: store.files?.diskBytes ?? 0,
      cursors: holds.table.count(CURSOR),
    };
  }

  cursor(options?: CursorOptions): Cursor {
    const { signal, spec } = checkCursorOptions(options);
    return toCursor(Reader.open(this.#access, spec), signal);
  }

  /** Like `cursor`, but waits for a slot under `maxCursors`. */
  async waitForCursor(options?: CursorOptions): Promise<Cursor> {
    const { signal, spec } = checkCursorOptions(options);
    this.#cursorQueue ??= new CallQueue(this.#core.vacancy);
    return this.#cursorQueue.start(() => {
      const reader = Reader.tryOpen(this.#access, spec);
      return reader && toCursor(reader, signal);
    }, signal);
  }

  /** Each iteration opens a new cursor. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return this.cursor()[Symbol.asyncIterator]();
  }

  /** A copy of `length` bytes at `position`. It is short only at the end. */
  async readAt(position: number, length: number, options?: AsyncOptions): Promise<Buffer<ArrayBuffer>> {
    const signal = signalOf(options);
    const reader = this.#pin(position, length);
    try {
      return await reader.calls.start(collecting(reader), signal);
    } finally {
      reader.close();
    }
  }

  readAtSync(position: number, length: number, options?: SyncOptions): Buffer<ArrayBuffer> {
    const timeout = timeoutOf(options);
    const reader = this.#pin(position, length);
    try {
      return reader.runSync(collecting(reader), timeout);
    } finally {
      reader.close();
    }
  }

  /** Pulls the whole source, and gives its length. */
  async load(options?: LoadOptions): Promise<number> {
    const { onProgress, signal } = checkOptions(options, LOAD_CHECKS);
    // A reader beyond every byte holds none back.
    const reader = Reader.open(this.#access, { role: PIN, start: Number.MAX_SAFE_INTEGER });
    let reported = 0;
    try {
      return await reader.calls.start(() => {
        const loaded = reader.reach(Infinity, false);
        if (reader.known > reported) {
          reported = reader.known;
          onProgress?.(reported);
        }
        return loaded ? reader.atEnd(reader.known) : undefined;
      }, signal);
    } finally {
      reader.close();
    }
  }

  /** Loads the source, makes it one piece of memory, and lends that. It never stalls the event loop. */
  async finalize(options?: AsyncOptions): Promise<Buffer> {
    return finalize(this.#access, signalOf(options));
  }

  /** The transform's state now. Other threads get `undefined` until the stream has ended. */
  state(): State {
    const { owner, memory } = this.#core;
    if (owner) return owner.state() as State;
    return (this.ended && memory?.state ? new SharedState(memory.state).read() : undefined) as State;
  }

  /** A handle for one other thread. It holds its place in the stream until its first cursor opens. */
  share(): CatcherHandle {
    return share(this.#access);
  }

  /** Frees the place and the cursors of a handle whose thread was terminated, or never started. */
  release(handle: CatcherHandle): void {
    release(this.#core, handle);
  }

  /** Cancels the source, from any thread. Cursors get the stored bytes, and then `reason`. */
  abort(reason?: unknown): void {
    if (!this.#access.closed) this.#core.abort(toFailure(reason));
  }

  /** Cancels the source, rejects waiting reads, and frees everything. If attached, it leaves only this thread. */
  close(): void {
    const { owner, store } = this.#core;
    if (this.#creator) owner?.close();
    else if (!owner) store.drop();
    this.#access.leave();
  }

  /** Refuses new cursors, lets the open ones finish, and then closes. Aborting closes at once. */
  async closeWhenIdle(options?: AsyncOptions): Promise<void> {
    const signal = signalOf(options);
    const access = this.#access;
    const { holds, vacancy } = this.#core;
    access.closing = true;
    access.leavePlace();
    if (this.#creator) {
      this.#core.startClosing();
      // No cursor can take over from a handle now, so its place would hold the others up for ever.
      holds.closeWhere((role) => role === PLACE);
      const writer = this.#writer?.deref();
      if (writer) StreamWriter.refuse(writer);
    }
    vacancy.ring();
    const isBusy = (): boolean => (this.#creator ? holds.has(CURSOR) : access.hasCursors);
    try {
      await new CallQueue(vacancy).start(() => (isBusy() ? undefined : true), signal);
    } finally {
      this.close();
    }
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #pin(position: number, length: number): Reader {
    return Reader.open(this.#access, {
      role: PIN,
      start: count(position, 'position'),
      length: count(length, 'length'),
    });
  }
}

function checkCursorOptions(options: unknown): { signal: AbortSignal | undefined; spec: ReaderSpec } {
  const { signal, start = 0, length, onLoss } = checkOptions(options, CURSOR_CHECKS);
  signal?.throwIfAborted();
  return { signal, spec: { role: CURSOR, start, length, onLoss } };
}

function toCursor(reader: Reader, signal: AbortSignal | undefined): Cursor {
  if (signal) reader.closeOn(signal);
  return new StreamCursor(reader);
}
