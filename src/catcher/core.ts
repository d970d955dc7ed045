import { threadId } from 'node:worker_threads';
import { wouldBlockError } from '../errors.js';
import type { FileTable } from '../storage/files/file-table.js';
import type { Rope } from '../storage/rope.js';
import { Store, type StoreMemory } from '../storage/store.js';
import { Bell } from '../threads/bell.js';
import { LengthIndex } from '../threads/length-index.js';
import { Outcome } from '../threads/outcome.js';
import { LINE, Words } from '../threads/words.js';
import { Demand } from './demand.js';
import { type Hold, Holds, type HoldsMemory } from './holds.js';
import type { Policy } from './options.js';
import type { Owner } from './owner.js';
import { heldUpError } from './refusals.js';
import { SharedState } from './shared-state.js';

// The control block. The first line changes with each write, the second with each wait, and the rest seldom.
const INDEX = 0;
const DATA_BELL = INDEX + LengthIndex.WORDS;
const DEMAND = LINE;
const CHORES_BELL = DEMAND + Demand.WORDS;
const VACANCY_BELL = CHORES_BELL + 1;
const STORE = 2 * LINE;
const HOLDS = STORE + Store.WORDS;
const OUTCOME = 3 * LINE;
const PHASE = OUTCOME + Outcome.WORDS;
const RELAY = PHASE + 1;
const CONTROL_WORDS = 4 * LINE;

const CLOSING = 1;
const CLOSED = 2;

/** Room for two failures that each carry 64 KiB of stderr, most of it escaped. */
const NOTE_BYTES = 1024 * 1024;
/** How often a blocked thread looks whether its own cursors have come to hold the filler up. */
const DEADLOCK_CHECK_MS = 100;

/** What a handle carries besides the store, which is kept apart so that closing lets go of it. */
export interface CoreMemory {
  readonly policy: Policy;
  readonly ownerThread: number;
  readonly control: SharedArrayBuffer;
  readonly notes: SharedArrayBuffer;
  readonly state: SharedArrayBuffer | undefined;
  readonly holds: HoldsMemory;
}

/** One thread's view of a stream: the parts that every thread has, wired to one control block. */
export class Core {
  readonly index: LengthIndex;
  readonly outcome: Outcome;
  readonly demand: Demand;
  readonly holds: Holds;
  /** Wakes the owner when there is demand, room or an abort. */
  readonly chores: Bell;
  /** Rings when a cursor closes. */
  readonly vacancy: Bell;
  /** Set in the thread that has the source. */
  owner: Owner | undefined;

  /** Wakes readers in the threads that do not have the source. */
  readonly data: Bell;

  private followedClose = false;

  private constructor(
    readonly policy: Policy,
    private readonly words: Words,
    readonly store: Store,
    /** Set once the stream is shared. */
    public memory?: CoreMemory,
  ) {
    this.index = new LengthIndex(words, INDEX);
    this.outcome = new Outcome(words, OUTCOME, memory && Buffer.from(memory.notes));
    this.data = new Bell(words, DATA_BELL);
    this.chores = new Bell(words, CHORES_BELL, false);
    this.vacancy = new Bell(words, VACANCY_BELL);
    this.demand = new Demand(words, DEMAND, this.chores, policy.readAhead === Infinity);
    this.holds = new Holds(words, HOLDS, this, memory?.holds);
  }

  static create(policy: Policy, rope: Rope, files: FileTable | undefined): Core {
    const words = Words.local(CONTROL_WORDS);
    return new Core(policy, words, new Store(words, STORE, rope, files));
  }

  static attach(memory: CoreMemory, store: StoreMemory): Core {
    const words = new Words(memory.control);
    return new Core(memory.policy, words, Store.attach(words, STORE, store), memory);
  }

  /** Moves the stream to shared memory. Only the owner calls this, and only once. */
  share(hasState: boolean): CoreMemory {
    const { maxBytes, recordSize, retain, whenFull } = this.policy;
    // These can be refused their address space, so they come before the bytes move.
    const state = hasState ? SharedState.allocate() : undefined;
    const holds = this.holds.share();
    this.store.share(maxBytes + recordSize - 1, retain === 'unread' || whenFull !== 'fail');
    const notes = new SharedArrayBuffer(NOTE_BYTES);
    this.outcome.share(Buffer.from(notes));
    this.memory = {
      policy: this.policy,
      ownerThread: threadId,
      control: this.words.share(),
      notes,
      state,
      holds,
    };
    // Whatever listens to these has to start listening to other threads too.
    this.chores.ringAlways();
    this.vacancy.ringAlways();
    return this.memory;
  }

  /** The bell that this thread's readers wait on. */
  get readers(): Bell {
    return this.owner?.readers ?? this.data;
  }

  /** No new cursor may open. */
  get closing(): boolean {
    return this.words.load(PHASE) !== 0;
  }

  get closed(): boolean {
    return (this.words.load(PHASE) & CLOSED) !== 0;
  }

  startClosing(): void {
    this.words.or(PHASE, CLOSING);
  }

  /** Marks the stream first: a cursor that opens too late to be closed here then finds the mark. */
  close(): void {
    this.words.or(PHASE, CLOSED);
    this.holds.closeWhere(() => true);
    this.wakeAll();
  }

  /** Lets go of this thread's memory, once the stream is marked as closed. */
  followClose(): void {
    if (this.followedClose) return;
    this.followedClose = true;
    // The owner may not have reached every hold yet, and no reader here may outlive the memory.
    this.holds.closeWhere(() => true);
    this.store.drop();
  }

  /** The first offset still held, counting what readers have passed but the owner has not freed yet. */
  oldest(): number {
    if (this.policy.retain === 'unread' && !this.store.finalized && !this.closed) {
      this.holds.reclaim(this.index.length, false, this.holds.oldest);
    }
    return this.holds.oldest;
  }

  /** Ends the stream at its published length, from any thread. The first outcome stands. */
  seal(failure?: Error): void {
    if (failure) this.outcome.fail(failure);
    else this.outcome.end();
    // Even if another thread's outcome came first: that thread may have been terminated before sealing.
    this.index.seal();
    this.wakeAll();
  }

  abort(failure: Error): void {
    if (this.owner) this.owner.abort(failure);
    else this.seal(failure);
  }

  /** A cursor has given up gathering, or is gone and may have been at it. Those that still gather ask again. */
  forgetGathering(): void {
    if (this.demand.gathering > this.index.length && this.demand.forgetGathering()) this.wakeReaders();
  }

  wakeReaders(): void {
    this.data.ring();
    this.wakeOwnersReaders();
  }

  /** For the owner: whether another thread has asked, since the last call, for its readers to be woken. */
  takeRelayRequest(): boolean {
    return this.words.replace(RELAY, 1, 0);
  }

  // They wait on a bell that only the owner's thread has.
  private wakeOwnersReaders(): void {
    if (this.owner) {
      this.owner.readers.ring();
    } else {
      this.words.store(RELAY, 1);
      this.chores.ring();
    }
  }

  /** Wakes every waiter, also those that a terminated thread was about to wake. */
  wakeAll(): void {
    this.data.ringAlways();
    this.chores.ringAlways();
    this.vacancy.ringAlways();
    this.wakeOwnersReaders();
  }

  /** Blocks a reader that has seen the length `known`, unless only this thread could bring it data. */
  sleep(ticket: number, timeout: number, own: Hold, known: number): void {
    if (this.owner) {
      this.owner.sleepForData(ticket, timeout);
      return;
    }
    if (this.memory?.ownerThread === threadId) throw wouldBlockError('the source is read by this thread');
    if (this.policy.whenFull !== 'wait') {
      this.data.sleep(ticket, timeout);
      return;
    }
    // The filler may have published more before it had to stop, and not have rung yet.
    const heldUp = this.isHeldUpLocally(this.holds.awaited, own);
    if (heldUp && this.index.length === known && !this.index.sealed) throw heldUpError();
    this.data.sleep(ticket, Math.min(timeout, DEADLOCK_CHECK_MS));
  }

  /** Whether the bytes below `offset` could come to be freed while this thread is blocked. */
  canPass(offset: number): boolean {
    if (this.memory) return !this.isHeldUpLocally(offset);
    return this.holds.wouldAllow(offset);
  }

  /** Whether a hold of this thread, other than `own`, keeps the bytes below `offset` for good. */
  isHeldUpLocally(offset: number, own?: Hold): boolean {
    if (offset <= 0) return false;
    return this.holds
      .blockers(offset)
      .some(({ local, evictable, index }) => local && !evictable && index !== own?.slot.index);
  }
}
