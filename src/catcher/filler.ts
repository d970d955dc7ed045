import { CatcherError, toFailure, wouldBlockError } from '../errors.js';
import type { Feed, FeedHost, OpenFeed } from '../sources/feed.js';
import { LocalRope } from '../storage/local-rope.js';
import { Announcer } from './announcer.js';
import type { Core } from './core.js';
import type { Intake } from './intake.js';
import { fullError, heldUpError } from './refusals.js';
import type { Supply } from './supply.js';
import { TimeSlice } from './time-slice.js';

/** The most that is copied between two looks at the clock. */
const MAX_COPY = 4 * 1024 * 1024;
const SYNC_READ_AHEAD = 64 * 1024;
const SYNC_STEP_MS = 2;
const MIN_SPACE = 4096;
const SCRATCH_BYTES = 64 * 1024;

/** Takes the place of a feed that is over, as that may hold the whole source: an array of chunks, say. */
const SPENT: Feed = { stable: false, pull: () => null, cancel() {} };

export interface FillerHooks {
  /** Steps the filler, and whatever else the owner does with each step. */
  step(): void;
  /** Called just before the filler seals the stream. */
  beforeEnd(): void;
}

/** The one reader of the source. It pulls while there is demand, and hands each chunk to the intake. */
export class Filler implements Supply, FeedHost {
  private feed: Feed;
  private readonly slice: TimeSlice;
  private readonly announcer: Announcer;
  /** The lock: a source or transform may call back into the catcher from inside a pull. */
  private locked = false;
  /** Pulled, and waiting for room. */
  private pending: Uint8Array | undefined;
  /** Set when the feed is over or cancelled. The stream is sealed once the files are complete. */
  private ending: { failure: Error | undefined } | undefined;
  private gaveReadersATurn = false;
  private scratch: Buffer | undefined;

  /** @param pushed The feed is a writer, which neither demand nor this thread's staying alive can hurry. */
  constructor(
    private readonly core: Core,
    private readonly intake: Intake,
    openFeed: OpenFeed,
    private readonly pushed: boolean,
    private readonly hooks: FillerHooks,
  ) {
    this.slice = new TimeSlice(() => hooks.step());
    this.announcer = new Announcer(core);
    this.feed = openFeed(this);
  }

  get servesDemand(): boolean {
    return !this.pushed;
  }

  get waitsForRoom(): boolean {
    const { holds, demand, index } = this.core;
    const { awaited } = holds;
    if (awaited === 0) return false;
    // Demand outlasts the calls that gave up with ERR_FULL because nobody was left to make room.
    if (!this.pushed && (demand.wanted <= index.length || holds.stuck)) return false;
    return !this.core.isHeldUpLocally(awaited);
  }

  ready(): void {
    if (this.locked) this.core.chores.ring();
    else this.hooks.step();
  }

  space(): Uint8Array {
    return this.spaceUpTo(Math.max(MIN_SPACE, this.stillWanted));
  }

  spaceAhead(): Uint8Array {
    const beyondRoom = this.core.policy.maxBytes / 8;
    return this.spaceUpTo(Math.max(0, Math.min(this.stillWanted, Math.max(this.intake.room, beyondRoom))));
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
    this.announcer.pause(now);
    if (this.core.index.sealed) this.stop();
    else if (this.ending) this.finish(this.ending.failure, now);
  }

  stop(): void {
    // A source that aborted its own catcher is cancelled once its pull has returned.
    if (this.locked) return;
    this.cancel(this.core.outcome.failure ?? toFailure(undefined));
    this.slice.cancel();
    this.intake.flusher?.stop();
    this.scratch = undefined;
    this.feed = SPENT;
  }

  patience(reading: boolean): number {
    const { core } = this;
    const { awaited } = core.holds;
    if (this.locked) throw wouldBlockError('it was made from inside the source or transform');
    // With nothing pending, it is a write that waits for room, and a reader cannot make that go on.
    if (awaited === 0 || (reading && !this.pending)) {
      throw wouldBlockError("only this thread's event loop can bring more bytes");
    }
    const timeLeft = this.intake.grace?.timeLeft ?? Infinity;
    if (core.isHeldUpLocally(awaited) || (!core.memory && timeLeft === Infinity)) throw heldUpError();
    return timeLeft;
  }

  tidy(): void {
    this.intake.tidy();
  }

  refresh(): void {}

  private get stillWanted(): number {
    const { store, demand, policy } = this.core;
    return demand.furthest + policy.readAhead - store.end;
  }

  // Shared memory is not lent out: many Node calls refuse it, and it may be recycled.
  private spaceUpTo(size: number): Uint8Array {
    const { rope } = this.core.store;
    if (rope instanceof LocalRope) return rope.space().subarray(0, size);
    this.scratch ??= Buffer.allocUnsafeSlow(SCRATCH_BYTES);
    return this.scratch.subarray(0, size);
  }

  private fill(now: boolean): void {
    const { flusher } = this.intake;
    // A slow sync source must not keep a sync call from the bytes that it has, or from its timeout.
    const deadline = now && !this.pushed ? performance.now() + SYNC_STEP_MS : Infinity;
    for (let stored = 0; !this.ending && !this.core.index.sealed; ) {
      if (this.pending) {
        if (!this.store(this.pending, now)) break;
        if (deadline < Infinity && stored++ % 16 === 0 && performance.now() > deadline) break;
      } else if (!this.wantsMore(now) || !this.pull()) {
        break;
      }
    }
    if (!flusher?.destination.durable || this.core.index.sealed) return;
    flusher.flush();
    if (flusher.failure) throw flusher.failure;
  }

  private wantsMore(now: boolean): boolean {
    if (this.pushed) return true;
    const { demand, policy, store, index } = this.core;
    // A sync call must come back, so it does not load a source in the background.
    const readAhead = now ? Math.min(policy.readAhead, SYNC_READ_AHEAD) : policy.readAhead;
    if (readAhead === Infinity || index.length < demand.wanted) return true;
    const { furthest } = demand;
    return furthest > 0 && store.end < furthest + readAhead;
  }

  /** Says whether the feed answered. */
  private pull(): boolean {
    try {
      const chunk = this.feed.pull();
      if (chunk === null) this.ending = { failure: this.partialRecordError() };
      else this.pending = chunk;
      return chunk !== undefined;
    } catch (error) {
      this.ending = { failure: toFailure(error) };
      return true;
    }
  }

  /** Stores as much of `chunk` as may be stored now, and says whether to go on. */
  private store(chunk: Uint8Array, now: boolean): boolean {
    if (!now && this.slice.resting) return false;
    if (chunk.length === 0) {
      this.pending = undefined;
      if (!now) this.slice.spend(MAX_COPY);
      return true;
    }
    const { core } = this;
    const { stable } = this.feed;
    const urgentBytes = this.urgentBytes();
    const whole = chunk.length <= MAX_COPY || (stable && this.wouldKeep(chunk));
    const most = Math.min(whole ? chunk.length : MAX_COPY, core.policy.maxBytes);
    // Where room comes at a reader's cost, no more is made than the waiting reader is owed.
    const wanted = urgentBytes > 0 ? Math.min(most, Math.max(urgentBytes, this.intake.room)) : most;
    const count = this.intake.makeRoom(wanted, 1, urgentBytes > 0, now);
    if (count === 0) {
      if (core.policy.whenFull === 'fail') this.overflow(urgentBytes > 0, now);
      return false;
    }
    this.gaveReadersATurn = false;
    this.pending = count < chunk.length ? chunk.subarray(count) : undefined;
    this.intake.put(count < chunk.length ? chunk.subarray(0, count) : chunk, stable);
    this.announcer.published(count, !stable);
    if (!now) this.slice.spend(count);
    return true;
  }

  private wouldKeep(chunk: Uint8Array): boolean {
    const { rope } = this.core.store;
    return rope instanceof LocalRope && rope.isWorthKeeping(chunk);
  }

  /** How many more bytes someone is waiting for. Reading ahead never causes a loss, eviction or failure. */
  private urgentBytes(): number {
    const { demand, policy, index, store } = this.core;
    if (policy.readAhead === Infinity) return Infinity;
    const { length } = index;
    const { wanted } = demand;
    if (wanted <= length) return 0;
    const goal = demand.gathering > length ? wanted : length + policy.maxBytes;
    return Math.ceil(goal / policy.recordSize) * policy.recordSize - store.end;
  }

  private overflow(urgent: boolean, now: boolean): void {
    const { policy } = this.core;
    if (policy.retain === 'unread') {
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

  private cancel(failure: Error): void {
    this.pending = undefined;
    this.intake.stopWaiting();
    if (this.ending) return;
    this.ending = { failure };
    this.feed.cancel(failure);
  }

  private finish(failure: Error | undefined, now: boolean): void {
    const { flusher } = this.intake;
    if (flusher && !flusher.finish(now)) return;
    this.hooks.beforeEnd();
    this.core.seal(failure ?? (flusher?.destination.durable ? flusher.failure : undefined));
  }

  private partialRecordError(): Error | undefined {
    const { store, policy } = this.core;
    const extra = store.end % policy.recordSize;
    if (extra === 0) return undefined;
    return new CatcherError(
      'ERR_UNEXPECTED_END',
      `The stream ended ${extra} bytes into a record of ${policy.recordSize}. Check recordSize and the source.`,
    );
  }
}
