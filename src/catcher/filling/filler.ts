import { CatcherError, toFailure } from '../../errors.js';
import type { FeedHost, OpenFeed } from '../../sources/feed.js';
import { Pump, type PumpSink } from '../../sources/pump.js';
import { TimeSlice, WRITE_WORK } from '../../sources/time-slice.js';
import { maxBlockingMs, waitsForOtherThread } from '../state/deadlock.js';
import type { StreamState } from '../state/stream-state.js';
import { Notifier } from './notifier.js';
import { Overflow } from './overflow.js';
import type { StreamDriver } from './owner.js';
import { ReadAhead } from './read-ahead.js';
import type { Window } from './window.js';

/** The most of one chunk that is copied in one turn of the event loop. */
const MAX_COPY = 4 * 1024 * 1024;
/** A slow sync source must not keep a sync call from the bytes that it has, or from its timeout. */
const MAX_BLOCKING_STEP_MS = 2;
const MIN_SPACE = 4096;

/** The one reader of the source. It pumps chunks into the window while there is demand, and seals the stream. */
export class Filler implements StreamDriver, FeedHost, PumpSink {
  private readonly slice: TimeSlice;
  private readonly pump: Pump;
  private readonly readAhead: ReadAhead;
  private readonly overflow: Overflow;
  private readonly notifier: Notifier;

  /**
   * @param fromWriter The feed is a writer. Its bytes come when it writes them, whatever readers ask for.
   * @param resume Has the owner step this again.
   */
  constructor(
    private readonly stream: StreamState,
    private readonly window: Window,
    openFeed: OpenFeed,
    private readonly fromWriter: boolean,
    private readonly resume: () => void,
  ) {
    this.slice = new TimeSlice(resume, fromWriter && !stream.transformState ? WRITE_WORK : undefined);
    this.pump = new Pump(this, this.slice);
    this.readAhead = new ReadAhead(stream);
    this.overflow = new Overflow(stream, window, this.slice, fromWriter);
    this.notifier = new Notifier(stream);
    this.pump.feed = openFeed(this);
  }

  get servesDemand(): boolean {
    return !this.fromWriter;
  }

  get waitsForRoom(): boolean {
    return waitsForOtherThread(this.stream, this.fromWriter);
  }

  step(blocking: boolean): void {
    const { pump, stream } = this;
    if (pump.locked) return;
    this.readAhead.grow();
    const outOfTime = pump.run(blocking, blocking && !this.fromWriter ? MAX_BLOCKING_STEP_MS : Infinity);
    // There may be no new bytes yet, and the sync call must come back for more instead of going to sleep.
    if (outOfTime) stream.bells.owner.ring();
    if (this.window.flusher) this.saveToFile();
    this.notifier.pause(blocking);
    if (pump.finished && !stream.index.sealed) this.finish(pump.finished.failure, blocking);
  }

  /**
   * The fast path of a write with no transform before it and no file behind it: stores all of `bytes` if they
   * fit as things are, and says whether they did.
   */
  tryStore(bytes: Uint8Array, blocking: boolean): boolean {
    const { pump, window, notifier } = this;
    const { length } = bytes;
    if (pump.pending || pump.finished || (!blocking && this.slice.resting)) return false;
    try {
      if (length > MAX_COPY || !window.tryPut(bytes, false)) return false;
    } catch (error) {
      pump.cancel(toFailure(error));
      this.resume();
      return true;
    }
    notifier.published(length, true);
    notifier.pause(blocking);
    if (!blocking) this.slice.spend(length);
    return true;
  }

  /** A writer that goes on without awaiting its write cannot wait for readers, so that write is stored now. */
  finishWrite(): boolean {
    if (!this.fromWriter || this.pump.locked || !this.overflow.endTurn()) return false;
    this.resume();
    return true;
  }

  stop(): void {
    this.window.flusher?.stop();
    this.window.stopWaiting();
    this.pump.cancel(this.stream.outcome.failure);
  }

  maxBlockingMs(caller: 'reader' | 'writer'): number {
    return maxBlockingMs(this.stream.holds, caller, this.pump, this.window.grace?.timeLeft ?? Infinity);
  }

  trim(): void {
    this.window.trim();
  }

  ready(): void {
    if (this.pump.locked) this.stream.bells.owner.ring();
    else this.resume();
  }

  space(): Uint8Array {
    return this.stream.store.rope.space().subarray(0, Math.max(MIN_SPACE, this.readAhead.remaining));
  }

  spaceAhead(): Uint8Array {
    const { store, policy } = this.stream;
    const size = Math.min(this.readAhead.remaining, Math.max(this.window.room, policy.maxBytes / 8));
    return store.rope.space().subarray(0, Math.max(0, size));
  }

  hasSpareMemory(): boolean {
    const { shared, policy, store } = this.stream;
    return shared || (policy.frees && !store.rope.isLending);
  }

  directSpace(): Uint8Array | undefined {
    try {
      return this.pump.finished ? undefined : this.stream.store.rope.directSpace();
    } catch {
      // The system has no memory left. The copy meets that again, where it can fail the stream.
      return undefined;
    }
  }

  loadInBackground(): void {
    this.readAhead.lift();
  }

  wantsMore(blocking: boolean): boolean {
    return !this.stream.index.sealed && (this.fromWriter || this.readAhead.wantsMore(blocking));
  }

  put(chunk: Uint8Array, stable: boolean, blocking: boolean): number {
    // Another thread may have aborted the stream.
    if (this.stream.index.sealed) return 0;
    const { length } = chunk;
    const fitted = length <= MAX_COPY && this.window.tryPut(chunk, stable);
    const count = fitted ? length : this.putPart(chunk, stable, blocking);
    if (count > 0) this.notifier.published(count, !stable || this.stream.transformState !== undefined);
    return count;
  }

  /** For a chunk that is huge, or needs room made. */
  private putPart(chunk: Uint8Array, stable: boolean, blocking: boolean): number {
    const { length } = chunk;
    const atOnce = length <= MAX_COPY || (stable && this.stream.store.rope.wouldKeep(chunk));
    const count = this.overflow.makeRoom(atOnce ? length : MAX_COPY, this.readAhead.demanded, blocking);
    if (count > 0) this.window.put(count < length ? chunk.subarray(0, count) : chunk, stable);
    if (count === MAX_COPY && count < length && !blocking) this.slice.rest();
    return count;
  }

  /** A catcher's `file` gets every byte soon, and not only those that memory has no room for. */
  private saveToFile(): void {
    const { flusher } = this.window;
    if (!flusher?.destination.durable || this.stream.index.sealed) return;
    try {
      flusher.flush();
      if (flusher.failure) throw flusher.failure;
    } catch (error) {
      this.pump.cancel(toFailure(error));
    }
  }

  /** The stream is sealed only once its files are complete. */
  private finish(failure: Error | undefined, blocking: boolean): void {
    const { flusher } = this.window;
    this.window.stopWaiting();
    if (flusher && !flusher.finish(blocking)) return;
    const fileFailure = flusher?.destination.durable ? flusher.failure : undefined;
    this.stream.seal(failure ?? partialRecordError(this.stream) ?? fileFailure);
  }
}

function partialRecordError({ store, policy }: StreamState): Error | undefined {
  const extra = store.end % policy.recordSize;
  if (extra === 0) return undefined;
  return new CatcherError(
    'ERR_UNEXPECTED_END',
    `The stream ended ${extra} bytes into a record of ${policy.recordSize}. Check recordSize and the source.`,
  );
}
