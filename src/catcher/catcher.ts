import { AsyncResource } from 'node:async_hooks';
import type { ChildProcess } from 'node:child_process';
import {
  abortSignal,
  boolean,
  type Check,
  callback,
  checkOptions,
  count,
  filePath,
  misuse,
} from '../checks.js';
import type { ChildOptions } from '../commands/options.js';
import type { Running } from '../commands/run/run.js';
import { type Failure, toFailure } from '../errors.js';
import { inspectAs } from '../inspect.js';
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
import { attachTo, createFilled, createInPlace, overwriteFile } from './create.js';
import type { Owner } from './filling/owner.js';
import { StreamWriter, type Writer } from './filling/writer.js';
import { finalize } from './finalize.js';
import { type CatcherOptions, FROM_CHECKS, resolveSettings } from './options.js';
import type { Cursor, CursorOptions } from './reading/cursor.js';
import { Reader, type ReaderSpec } from './reading/reader.js';
import { Scope } from './reading/scope.js';
import { StreamCursor } from './reading/stream-cursor.js';
import { collecting } from './reading/whole-reads.js';
import { attach, type CatcherHandle, release, share } from './sharing.js';
import {
  adoptAsRun,
  type ChildWith,
  type SpawnArguments,
  type SpawnOptions,
  type StderrMode,
  type StdinMode,
  spawn,
} from './spawn.js';
import { CALL, CURSOR, HANDLE } from './state/holds.js';
import { POLICY } from './state/policy.js';
import type { StreamState } from './state/stream-state.js';

/** What `catcher.stats()` gives. */
export interface CatcherStats {
  /** Bytes of the stream that are held in memory. */
  memoryBytes: number;
  /** Bytes of the stream that are in files. */
  diskBytes: number;
  /** Open cursors, in all threads. */
  cursors: number;
}

/** A command that `Catcher.spawn` has started. `Mode` is its `stderr` option, and `Stdin` its `stdin` option. */
export type Run<State = undefined, Mode = StderrMode, Stdin = StdinMode> = Running<
  Catcher<State>,
  Mode extends 'separate' ? Catcher : undefined,
  ChildWith<Stdin>
>;

/** Set inside the class, as the constructor is private. */
let toCatcher: (owner: Owner) => Catcher;

/** What `Catcher.spawn` would give if it had started `child`, which is a stand-in. */
export function runOver<State, Mode extends StderrMode>(
  child: ChildProcess,
  options?: SpawnOptions<State> & { stderr?: Mode },
): Run<State, Mode> {
  return adoptAsRun(toCatcher, child, options) as Run<State, Mode>;
}

/** The options of `Catcher.open`. */
export interface OpenFileOptions extends AsyncOptions {
  /** Cursors wait for what is appended to the file, until `close()`. Default: `false`. */
  follow?: boolean | undefined;
}

/** The options of `catcher.load()`. */
export interface LoadOptions extends AsyncOptions {
  /** Called with the length whenever it has grown. */
  onProgress?: ((length: number) => void) | undefined;
}

const start: Check<ReaderSpec['start']> = (value, name) => {
  if (value === 'oldest' || value === 'now') return value;
  if (typeof value === 'number') return count(value, name);
  throw new TypeError(misuse(name, "an offset, 'oldest' or 'now'", value));
};
type Listener = (bytes: number) => void;
const isListener = callback<Listener>();
/** A listener is called in the async context that it was given in, not in that of whoever wakes its reader. */
const listener: Check<Listener> = (value, name) => AsyncResource.bind(isListener(value, name));
const CURSOR_CHECKS = { start, length: count, signal: abortSignal, onLoss: listener, endAtFailure: boolean };
const LOAD_CHECKS = { onProgress: listener, signal: abortSignal };

/**
 * A one-way byte stream, read once and kept for any number of seekable cursors in any thread.
 *
 * @example
 * const output = Catcher.from(spawn('git', ['log']));
 * const [text, head] = await Promise.all([output.cursor().text(), output.readAt(0, 47)]);
 */
export class Catcher<State = undefined> implements AsyncIterable<Buffer>, Disposable {
  readonly #scope: Scope;
  readonly #stream: StreamState;
  /** Set unless it was attached. Closing it then closes the stream for every thread. */
  readonly #owner: Owner | undefined;
  #writer: WeakRef<StreamWriter> | undefined;
  #cursorQueue: CallQueue | undefined;

  static {
    toCatcher = (owner) => new Catcher(attachTo(owner), owner);
    inspectAs(Catcher, 'Catcher', (catcher) => {
      const { length, oldest, ended, failure } = catcher;
      return { length, oldest, ended, failure: failure?.message, closed: catcher.#scope.closed };
    });
    Object.defineProperty(Catcher.prototype, POLICY, {
      get(this: Catcher) {
        return this.#stream.policy;
      },
    });
  }

  private constructor(scope: unknown, owner?: Owner) {
    if (!(scope instanceof Scope)) {
      throw new TypeError('Use Catcher.from, Catcher.withWriter, Catcher.open or Catcher.attach, not new.');
    }
    this.#scope = scope;
    this.#stream = scope.stream;
    this.#owner = owner;
  }

  /**
   * Takes `source` over. It is read once, as far as cursors ask; a child process is read at its own pace.
   *
   * @example
   * const body = Catcher.from(await fetch(url));
   * const endless = Catcher.from(process.stdin, { retain: 'unread', whenFull: 'wait' });
   */
  static from<State = undefined>(
    source: Source,
    options?: CatcherOptions<State> & ChildOptions,
  ): Catcher<State> {
    const { open, eager } = prepareSource(source, options);
    const { owner } = createFilled(open, resolveSettings(options, eager, FROM_CHECKS), false);
    overwriteFile(owner);
    return new Catcher(attachTo(owner), owner);
  }

  /**
   * Runs a command, with no shell unless asked for, and catches its output. Rejects if it cannot start.
   *
   * @example
   * await using run = await Catcher.spawn('make', ['-j8'], { killTree: true, timeout: 60_000 });
   * for await (const { text } of run.lines()) console.log(text);
   * const { exitCode, stderr } = await run.result({ tail: 4096 });
   */
  static spawn<State = undefined, Mode extends StderrMode = StderrMode, Stdin extends StdinMode = StdinMode>(
    command: string,
    ...rest: SpawnArguments<State, Mode, Stdin>
  ): Promise<Run<State, Mode, Stdin>> {
    return spawn(toCatcher, command, rest) as Promise<Run<State, Mode, Stdin>>;
  }

  /**
   * A catcher that is written to instead of pulling.
   *
   * @example
   * const { catcher, writer } = Catcher.withWriter();
   * await writer.write('hello');
   * await writer.end();
   */
  static withWriter<State = undefined>(
    options?: CatcherOptions<State>,
  ): {
    /** Reads what is written. */
    catcher: Catcher<State>;
    /** Takes the place of a source. */
    writer: Writer;
  } {
    const settings = resolveSettings(options, true);
    // Changed in place: a copy would have another hidden class, which would slow every read.
    Object.assign(settings.policy, { readAhead: Infinity });
    const feed = new WriterFeed();
    const { owner, window, filler } = createFilled(() => feed, settings, true);
    overwriteFile(owner);
    const catcher = new Catcher<State>(attachTo(owner), owner);
    const writer = new StreamWriter(owner, window, filler, feed);
    catcher.#writer = new WeakRef(writer);
    return { catcher, writer };
  }

  /**
   * Reads a file in place. With `follow`, cursors wait for what is appended to it, until `close()`.
   *
   * @example
   * using log = await Catcher.open('server.log', { follow: true });
   */
  static async open(path: string | URL, options?: OpenFileOptions): Promise<Catcher> {
    const { follow = false, signal } = checkOptions(options, { follow: boolean, signal: abortSignal });
    const file = await ExistingFile.open(filePath(path, 'path'));
    if (signal?.aborted) {
      file.close();
      throw signal.reason;
    }
    const owner = createInPlace(file, follow);
    return new Catcher(attachTo(owner), owner);
  }

  /**
   * Opens what `share()` returned, in any thread.
   *
   * @example
   * const cursor = Catcher.attach(workerData).cursor();
   */
  static attach<State = undefined>(handle: CatcherHandle): Catcher<State> {
    return new Catcher(attach(handle));
  }

  /** The offset just past the last stored byte. */
  get length(): number {
    this.#scope.owner.refresh();
    return this.#stream.index.length;
  }

  /** The first offset that is still held. */
  get oldest(): number {
    return this.#stream.oldest();
  }

  /** No more bytes will come. */
  get ended(): boolean {
    return this.#stream.index.sealed;
  }

  /** The error that the stream has ended with, if it has. */
  get failure(): Failure | undefined {
    return this.ended ? this.#stream.outcome.failure : undefined;
  }

  /** `finalize()` has made the stream one piece of memory. */
  get finalized(): boolean {
    return this.#stream.store.finalized;
  }

  /** What the catcher holds now. Other threads may change the figures at any moment. */
  stats(): CatcherStats {
    const { store, holds } = this.#stream;
    if (this.#scope.closed) return { memoryBytes: 0, diskBytes: 0, cursors: 0 };
    this.#scope.owner.trim();
    const { length } = this;
    return {
      memoryBytes: store.memoryBytes(length),
      diskBytes: store.files?.diskBytes ?? 0,
      cursors: holds.table.count(CURSOR),
    };
  }

  /**
   * Opens a reader, by default at offset 0. Where bytes are freed, open all cursors before any of them reads.
   *
   * @example
   * const [all, live] = [catcher.cursor(), catcher.cursor({ start: 'now' })];
   */
  cursor(options?: CursorOptions): Cursor {
    const { signal, spec } = checkCursorOptions(options);
    return toCursor(Reader.open(this.#scope, spec), signal);
  }

  /** Like `cursor`, but waits for a slot under `maxCursors`. */
  async waitForCursor(options?: CursorOptions): Promise<Cursor> {
    const { signal, spec } = checkCursorOptions(options);
    this.#cursorQueue ??= new CallQueue(this.#stream.bells.vacancy);
    return this.#cursorQueue.start(() => {
      const reader = Reader.tryOpen(this.#scope, spec);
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
    const reader = this.#openRange(position, length);
    try {
      return await reader.calls.start(collecting(reader), signal);
    } finally {
      reader.close();
    }
  }

  /** `readAt`, blocking the thread. */
  readAtSync(position: number, length: number, options?: SyncOptions): Buffer<ArrayBuffer> {
    const timeout = timeoutOf(options);
    const reader = this.#openRange(position, length);
    try {
      return reader.runSync(collecting(reader), timeout);
    } finally {
      reader.close();
    }
  }

  /** Pulls the whole source, and gives its length. */
  async load(options?: LoadOptions): Promise<number> {
    const { onProgress, signal } = checkOptions(options, LOAD_CHECKS);
    // It starts past every byte, so that it keeps none from being freed.
    const reader = Reader.open(this.#scope, { role: CALL, start: Number.MAX_SAFE_INTEGER });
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
    return finalize(this.#scope, signalOf(options));
  }

  /** The transform's state now. Other threads get `undefined` until the stream has ended. */
  state(): State {
    return this.#stream.transformState?.read(this.ended) as State;
  }

  /**
   * A handle for one other thread. It holds the oldest byte until its first cursor opens.
   *
   * @example
   * new Worker('./reader.js', { workerData: catcher.share() });
   */
  share(): CatcherHandle {
    return share(this.#scope, this.#owner);
  }

  /** Frees all that is held through a handle whose thread was terminated, or never started. */
  release(handle: CatcherHandle): void {
    release(this.#stream, handle);
  }

  /** Cancels the source, from any thread. Cursors get the stored bytes, and then `reason`. */
  abort(reason?: unknown): void {
    if (!this.#scope.closed) this.#scope.owner.abort(toFailure(reason));
  }

  /** Cancels the source, rejects waiting reads, and frees everything. If attached, it leaves only this thread. */
  close(): void {
    if (this.#owner) this.#owner.close();
    else if (this.#stream.closed) this.#stream.drop();
    else if (!this.#scope.owner.local) this.#stream.store.drop();
    this.#scope.leave();
  }

  /** Refuses new cursors, lets the open ones and all pending calls finish, and then closes. Aborting closes at once. */
  async closeWhenIdle(options?: AsyncOptions): Promise<void> {
    const signal = signalOf(options);
    const scope = this.#scope;
    const { holds, bells } = this.#stream;
    let writing = false;
    scope.closing = true;
    scope.releaseHandle();
    if (this.#owner) {
      this.#stream.startClosing();
      // No cursor can take over from a handle now, so it would hold the others up for ever.
      holds.closeWhere((role) => role === HANDLE);
      const writer = this.#writer?.deref();
      if (writer) {
        writing = true;
        StreamWriter.finishPending(writer).then(() => {
          writing = false;
          bells.vacancy.ring();
        });
      }
    }
    bells.vacancy.ring();
    // With no cursor left to make room, a write that waits for some would never finish.
    const isBusy = (): boolean =>
      this.#owner
        ? holds.has(CURSOR) || holds.has(CALL) || (writing && !holds.nobodyCanMakeRoom)
        : scope.busy;
    try {
      await new CallQueue(bells.vacancy).start(() => (isBusy() ? undefined : true), signal);
    } finally {
      this.close();
    }
  }

  /** `close()`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #openRange(position: number, length: number): Reader {
    return Reader.open(this.#scope, {
      role: CALL,
      start: count(position, 'position'),
      length: count(length, 'length'),
    });
  }
}

function checkCursorOptions(options: unknown): { signal: AbortSignal | undefined; spec: ReaderSpec } {
  const { signal, start = 0, length, onLoss, endAtFailure } = checkOptions(options, CURSOR_CHECKS);
  signal?.throwIfAborted();
  return { signal, spec: { role: CURSOR, start, length, onLoss, endAtFailure } };
}

function toCursor(reader: Reader, signal: AbortSignal | undefined): Cursor {
  if (signal) reader.closeOn(signal);
  return new StreamCursor(reader);
}
