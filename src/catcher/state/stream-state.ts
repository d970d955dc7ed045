import type { FileTable } from '../../storage/files/file-table.js';
import type { Rope } from '../../storage/rope.js';
import { Store, type StoreMemory } from '../../storage/store.js';
import { LengthIndex } from '../../threads/length-index.js';
import { Outcome } from '../../threads/outcome.js';
import { reserveShared } from '../../threads/reserve.js';
import { LINE, Words } from '../../threads/words.js';
import { Bells } from './bells.js';
import { Demand } from './demand.js';
import { Holds, type HoldsMemory } from './holds.js';
import type { Policy } from './policy.js';
import { TransformState } from './transform-state.js';

// The control block. The first line changes with each write, the second with each wait, and the rest seldom.
const INDEX = 0;
const DEMAND = LINE;
const BELLS = DEMAND + Demand.WORDS;
const STORE = 2 * LINE;
const HOLDS = STORE + Store.WORDS;
const OUTCOME = 3 * LINE;
const PHASE = OUTCOME + Outcome.WORDS;
const CONTROL_WORDS = 4 * LINE;

const CLOSING = 1;
const CLOSED = 2;

/** Room for two failures that each carry 64 KiB of stderr, most of it escaped. */
const NOTE_BYTES = 1024 * 1024;

/** What a handle carries besides the store, which is kept apart so that closing lets go of it. */
export interface SharedMemory {
  readonly policy: Policy;
  readonly control: SharedArrayBuffer;
  readonly notes: SharedArrayBuffer;
  readonly state: SharedArrayBuffer | undefined;
  readonly holds: HoldsMemory;
}

/** One thread's view of the state that all threads share. Its words lie in one buffer, the control block. */
export class StreamState {
  readonly index: LengthIndex;
  readonly outcome: Outcome;
  readonly bells: Bells;
  readonly demand: Demand;
  readonly holds: Holds;
  /** Set if there is a transform. */
  transformState: TransformState | undefined;
  private dropped = false;

  private constructor(
    readonly policy: Policy,
    private readonly words: Words,
    readonly store: Store,
    /** Set from when the stream is shared until it is dropped. */
    public memory?: SharedMemory,
  ) {
    this.index = new LengthIndex(words, INDEX);
    this.outcome = new Outcome(words, OUTCOME, memory && Buffer.from(memory.notes));
    this.bells = new Bells(words, BELLS, !memory);
    this.demand = new Demand(words, DEMAND, this.index, this.bells, policy.readAhead === Infinity, this);
    this.holds = new Holds(words, HOLDS, this, memory?.holds);
    this.transformState = memory?.state && new TransformState(undefined, memory.state);
  }

  static create(policy: Policy, rope: Rope, files: FileTable | undefined): StreamState {
    const words = Words.local(CONTROL_WORDS);
    return new StreamState(policy, words, new Store(words, STORE, rope, files));
  }

  static attach(memory: SharedMemory, store: StoreMemory): StreamState {
    const words = new Words(memory.control);
    return new StreamState(memory.policy, words, Store.attach(words, STORE, store), memory);
  }

  /** Moves the stream to shared memory that can hold `capacity` bytes. Only the owner calls this, and only once. */
  share(capacity: number): void {
    const { policy } = this;
    // These can be refused their address space, so they come before the bytes move.
    const state = this.transformState?.share();
    const holds = this.holds.share();
    // Reserved memory is not touched until it is used, as an ordinary buffer's may be.
    const notes = reserveShared(NOTE_BYTES, NOTE_BYTES);
    this.store.share(capacity, policy.frees);
    this.outcome.share(Buffer.from(notes));
    this.memory = { policy, control: this.words.share(), notes, state, holds };
    // Whatever listens to these has to start listening to other threads too.
    this.bells.owner.ringAlways();
    this.bells.vacancy.ringAlways();
    this.bells.revoked.ringAlways();
  }

  get shared(): boolean {
    return this.words.shared;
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

  /** Sets the flag first, so that a cursor which opens behind the scan of the holds finds it and closes itself. */
  close(): void {
    this.words.or(PHASE, CLOSED);
    this.holds.closeWhere(() => true);
    this.bells.wakeAll();
  }

  /** Lets go of this thread's memory, once the stream is marked as closed. */
  drop(): void {
    if (this.dropped) return;
    this.dropped = true;
    // The owner may not have reached every hold yet, and no reader here may outlive the memory.
    this.holds.closeWhere(() => true);
    this.holds.drop();
    this.store.drop();
    this.outcome.drop();
    this.transformState?.drop();
    this.memory = undefined;
  }

  /** The first offset still held, counting what readers have passed but the owner has not freed yet. */
  oldest(): number {
    if (this.policy.freesEarly && !this.store.finalized && !this.closed) {
      this.holds.reclaim(this.index.length, false, this.holds.oldest);
    }
    return this.holds.oldest;
  }

  /** Ends the stream at its published length, from any thread. The first outcome stands. */
  seal(failure?: Error): void {
    // Other threads can ask for the transform's state as soon as they see the end.
    if (!this.index.sealed) this.transformState?.publish();
    if (failure) this.outcome.fail(failure);
    else this.outcome.end();
    // Even if another thread's outcome came first: that thread may have been terminated before sealing.
    this.index.seal();
    this.bells.wakeAll();
  }
}
