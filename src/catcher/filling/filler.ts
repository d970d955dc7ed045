import { CatcherError, toFailure, wouldBlockError } from '../../errors.js';
import type { Feed, FeedHost, OpenFeed } from '../../sources/feed.js';
import { detachedError } from '../../storage/lendable.js';
import { now as clock } from '../../threads/clock.js';
import { heldUpError, isHeldUpLocally } from '../state/deadlock.js';
import { fullError } from '../state/errors.js';
import type { StreamState } from '../state/stream-state.js';
import { Notifier } from './notifier.js';
import type { Producer } from './owner.js';
import { PULL_WORK, TimeSlice, WRITE_WORK } from './time-slice.js';
import type { Window } from './window.js';

/** The most of one chunk that is copied in one turn of the event loop. */
const MAX_COPY = 4 * 1024 * 1024;
const SYNC_READ_AHEAD = 64 * 1024;
const MAX_LOCAL_READ_AHEAD = 1024 * 1024;
const MAX_SHARED_READ_AHEAD = 4 * 1024 * 1024;
const SYNC_STEP_MS = 2;
const MIN_SPACE = 4096;

/** Takes the place of a feed that is over, as that may hold the whole source: an array of chunks, say. */
const SPENT: Feed = { stable: false, pull: () => null, cancel() {} };

/** The one reader of the source. It pulls while there is demand, and puts each chunk into the window. */
export class Filler implements Producer, FeedHost {
  private feed: Feed;
  private readonly slice: TimeSlice;
  private readonly notifier: Notifier;
  /** The lock: a source or transform may call back into the catcher from inside a pull. */
  private locked = false;
  /** Pulled, and waiting for room. */
  private pending: Uint8Array | undefined;
  private pendingLength = 0;
  /** Set when the feed is over or cancelled. The stream is sealed once the files are complete. */
  private ending: { failure: Error | undefined } | undefined;
  private gaveReadersATurn = false;
  private readAhead: number;
  /** The furthest demand as last seen, once there has been any. It only rises. */
  private knownDemand = -Infinity;

  /** @param pushed The feed is a writer, which neither demand nor this thread's staying alive can hurry. */
  constructor(
    private readonly stream: StreamState,
    private readonly window: Window,
    openFeed: OpenFeed,
    private readonly pushed: boolean,
    private readonly resume: () => void,
  ) {
    this.readAhead = stream.policy.readAhead;
    this.slice = new TimeSlice(resume, pushed && !stream.transformState ? WRITE_WORK : PULL_WORK);
    this.notifier = new Notifier(stream);
    this.feed = openFeed(this);
  }

  get servesDemand(): boolean {
    return !this.pushed;
  }

  get waitsForRoom(): boolean {
    const { holds, demand, index } = this.stream;
    const { awaited } = holds;
    if (awaited === 0) return false;
    // A load() that failed with ERR_FULL leaves its request for bytes behind. Nobody is waiting for them, so
    // they must not keep the thread alive.
    if (!this.pushed && (demand.wanted <= index.length || holds.stuck)) return false;
    return !isHeldUpLocally(holds, awaited);
  }

  ready(): void {
    if (this.locked) this.stream.bells.owner.ring();
    else this.resume();
  }

  space(): Uint8Array {
    return this.stream.store.rope.space().subarray(0, Math.max(MIN_SPACE, this.stillWanted));
  }

  spaceAhead(): Uint8Array {
    const { store, policy } = this.stream;
    const size = Math.min(this.stillWanted, Math.max(this.window.room, policy.maxBytes / 8));
    return store.rope.space().subarray(0, Math.max(0, size));
  }

  loadInBackground(): void {
    if (!this.stream.policy.readAheadIsDefault) return;
    this.readAhead = Infinity;
    this.stream.bells.owner.ring();
  }

  step(now: boolean): void {
    if (this.locked) return;
    this.locked = true;
    try {
      this.fill(now);
    } catch (error) {
      this.cancel(toFailure(error));
    }
    this.locked = false;
    this.notifier.pause(now);
    if (this.stream.index.sealed) this.stop();
    else if (this.ending) this.finish(this.ending.failure, now);
  }

  /**
   * The short way for a write with no transform before it and no file behind it: stores all of `bytes` if they
   * fit as things are, and says whether they did.
   */
  tryStore(bytes: Uint8Array, now: boolean): boolean {
    const { window, notifier } = this;
    const { length } = bytes;
    if (this.pending || this.ending || (!now && this.slice.resting)) return false;
    try {
      if (length > MAX_COPY || !window.tryPut(bytes, false)) return false;
    } catch (error) {
      this.cancel(toFailure(error));
      this.resume();
      return true;
    }
    notifier.published(length, true);
    notifier.pause(now);
    if (!now) this.slice.spend(length);
    return true;
  }

  stop(): void {
    this.window.flusher?.stop();
    // A source that aborted its own catcher is cancelled once its pull has returned.
    if (this.locked) return;
    this.cancel(this.stream.outcome.failure);
    this.slice.cancel();
    this.feed = SPENT;
  }

  patience(reading: boolean): number {
    const { holds } = this.stream;
    const { awaited } = holds;
    if (this.locked) throw wouldBlockError('it was made from inside the source or transform');
    // With nothing pending, it is a write that waits for room, and a reader cannot make that go on.
    if (awaited === 0 || (reading && !this.pending)) {
      throw wouldBlockError("only this thread's event loop can bring more bytes");
    }
    const timeLeft = this.window.grace?.timeLeft ?? Infinity;
    if (isHeldUpLocally(holds, awaited) || (!holds.shared && timeLeft === Infinity)) throw heldUpError();
    return timeLeft;
  }

  tidy(): void {
    this.window.tidy();
  }

  private get stillWanted(): number {
    const { store, demand } = this.stream;
    return demand.furthest + this.readAhead - store.end;
  }

  private fill(now: boolean): void {
    const { flusher } = this.window;
    this.growReadAhead();
    // A slow sync source must not keep a sync call from the bytes that it has, or from its timeout.
    const deadline = now && !this.pushed ? clock() + SYNC_STEP_MS : Infinity;
    for (let stored = 0; !this.ending && !this.stream.index.sealed; ) {
      if (this.pending) {
        if (!this.store(this.pending, now)) break;
        if (deadline < Infinity && stored++ % 4 === 0 && clock() > deadline) {
          // There may be no new bytes yet, and the call must come back for more instead of going to sleep.
          this.stream.bells.owner.ring();
          break;
        }
      } else if (!this.wantsMore(now) || !this.pull()) {
        break;
      }
    }
    if (!flusher?.destination.durable || this.stream.index.sealed) return;
    flusher.flush();
    if (flusher.failure) throw flusher.failure;
  }

  private wantsMore(now: boolean): boolean {
    if (this.pushed) return true;
    const { demand, store, index } = this.stream;
    // A sync call must come back, so it does not load a source in the background.
    const readAhead = now ? Math.min(this.readAhead, SYNC_READ_AHEAD) : this.readAhead;
    if (readAhead === Infinity || store.end < this.knownDemand + readAhead) return true;
    if (index.length < demand.wanted) return true;
    this.knownDemand = demand.furthest || -Infinity;
    return store.end < this.knownDemand + readAhead;
  }

  /**
   * Waking a reader costs more than many chunks do, and in another thread far more. So the further readers have
   * come, the longer the stretches that they get.
   */
  private growReadAhead(): void {
    const { policy, demand, store, shared } = this.stream;
    if (!policy.readAheadIsDefault || this.readAhead === Infinity || store.end < policy.readAhead) return;
    const read = Math.min(demand.furthest, store.end);
    const grown = shared
      ? Math.min(4 * read, policy.maxBytes, MAX_SHARED_READ_AHEAD)
      : Math.min(read / 16, policy.maxBytes / 4, MAX_LOCAL_READ_AHEAD);
    this.readAhead = Math.max(this.readAhead, Math.floor(grown));
  }

  /** Says whether the feed answered. */
  private pull(): boolean {
    try {
      const chunk = this.feed.pull();
      if (chunk === null) this.ending = { failure: this.partialRecordError() };
      else this.setPending(chunk);
      return chunk !== undefined;
    } catch (error) {
      this.ending = { failure: toFailure(error) };
      return true;
    }
  }

  /** Stores as much of `chunk` as may be stored now, and says whether to go on. */
  private store(chunk: Uint8Array, now: boolean): boolean {
    if (!now && this.slice.resting) return false;
    if (chunk.length !== this.pendingLength) throw detachedError();
    if (chunk.length === 0) {
      this.pending = undefined;
      if (!now) this.slice.spend(MAX_COPY);
      return true;
    }
    const { stable } = this.feed;
    let count = chunk.length;
    if (count <= MAX_COPY && this.window.tryPut(chunk, stable)) this.pending = undefined;
    else count = this.storePart(chunk, stable, now);
    if (count === 0) return false;
    this.gaveReadersATurn = false;
    this.notifier.published(count, !stable || this.stream.transformState !== undefined);
    if (now) return true;
    if (count === MAX_COPY && this.pending) this.slice.rest();
    else this.slice.spend(count);
    return true;
  }

  /** For a chunk that is huge, or needs room made. It gives the number of bytes stored. */
  private storePart(chunk: Uint8Array, stable: boolean, now: boolean): number {
    const { store, policy } = this.stream;
    const urgentBytes = this.urgentBytes();
    const whole = chunk.length <= MAX_COPY || (stable && store.rope.wouldKeep(chunk));
    const most = Math.min(whole ? chunk.length : MAX_COPY, policy.maxBytes);
    // Where room comes at a reader's cost, no more is made than the waiting reader is owed.
    const wanted = urgentBytes > 0 ? Math.min(most, Math.max(urgentBytes, this.window.room)) : most;
    const count = this.window.makeRoom(wanted, 1, urgentBytes > 0, now);
    if (count > 0) {
      this.setPending(count < chunk.length ? chunk.subarray(count) : undefined);
      this.window.put(count < chunk.length ? chunk.subarray(0, count) : chunk, stable);
    } else if (policy.fails) {
      this.overflow(urgentBytes > 0, now);
    }
    return count;
  }

  private setPending(chunk: Uint8Array | undefined): void {
    this.pending = chunk;
    this.pendingLength = chunk ? chunk.length : 0;
  }

  /** How many more bytes someone is waiting for. Reading ahead never causes a loss, eviction or failure. */
  private urgentBytes(): number {
    const { demand, policy, index, store } = this.stream;
    if (this.readAhead === Infinity) return Infinity;
    const { length } = index;
    const { wanted } = demand;
    if (wanted <= length) return 0;
    const goal = demand.gathering ? wanted : length + policy.maxBytes;
    return Math.ceil(goal / policy.recordSize) * policy.recordSize - store.end;
  }

  private overflow(urgent: boolean, now: boolean): void {
    const { policy } = this.stream;
    if (policy.freesEarly) {
      if (!urgent) return;
      // Readers in this thread may only be waiting for their turn to take what is stored.
      if (!now && !this.gaveReadersATurn) {
        this.gaveReadersATurn = true;
        this.slice.rest();
        return;
      }
    }
    throw fullError(policy, "Raise maxBytes, or set whenFull to 'wait', 'drop-oldest' or 'spill'.");
  }

  private cancel(failure: Error | undefined): void {
    this.pending = undefined;
    this.window.stopWaiting();
    if (this.ending) return;
    this.ending = { failure };
    this.feed.cancel(toFailure(failure));
  }

  private finish(failure: Error | undefined, now: boolean): void {
    const { flusher } = this.window;
    if (flusher && !flusher.finish(now)) return;
    this.stream.seal(failure ?? (flusher?.destination.durable ? flusher.failure : undefined));
  }

  private partialRecordError(): Error | undefined {
    const { store, policy } = this.stream;
    const extra = store.end % policy.recordSize;
    if (extra === 0) return undefined;
    return new CatcherError(
      'ERR_UNEXPECTED_END',
      `The stream ended ${extra} bytes into a record of ${policy.recordSize}. Check recordSize and the source.`,
    );
  }
}
