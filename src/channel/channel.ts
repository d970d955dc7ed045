import { threadId } from 'node:worker_threads';
import { abandonedError, CatcherError, closedError, tooManyReadersError } from '../errors.js';
import { Bell } from '../threads/bell.js';
import { type Handle, makeHandle, newBufferId, openHandle } from '../threads/handle.js';
import { onThreadExit } from '../threads/lifetime.js';
import { Outcome } from '../threads/outcome.js';
import { CREATOR, IDLE, PAYLOAD, ReaderTable, roleOf, Slot } from '../threads/reader-table.js';
import { Ballast } from '../threads/reserve.js';
import { LINE, Words } from '../threads/words.js';
import { type MessageNames, ReaderEndpoint, WriterEndpoint } from './endpoints.js';

// The words in the first cache line hardly ever change. Each bell has a line of its own, so that ringing one does
// not slow the threads that read another word.
const OUTCOME = 0;
const CLOSED = OUTCOME + Outcome.WORDS;
const SHARED = CLOSED + 1;
const WRITER_HOLDER = SHARED + 1;
const WRITER_THREAD = WRITER_HOLDER + 1;
const DATA_BELL = LINE;
const SPACE_BELL = 2 * LINE;
const HEADER_WORDS = 3 * LINE;

const READER_THREAD = PAYLOAD;
const READER_BELL = PAYLOAD + 1;
/**
 * A slot's words from this one up to `LINE` are for the buffer's own use. They are not cleared when the slot is
 * reused.
 */
export const SLOT_DATA: number = PAYLOAD + 2;
/** The role of a slot in use, unless the buffer gives it another. */
export const ACTIVE = 1;

/** Never 0, which stands for no thread. */
const THIS_THREAD: number = threadId + 1;

/** What is the same for every buffer of one class. */
export interface ChannelType<Kind extends string = string> extends MessageNames<Kind> {
  /** The option that limits the readers. */
  readonly limit: string;
  /**
   * Whether a handle keeps data from being overwritten until its first reader or writer opens. See
   * `handleSlots`.
   */
  readonly handlesHoldData?: boolean;
  /** Whether each reader waits on a bell of its own, so that one can be woken without the rest. */
  readonly bellPerReader?: boolean;
}

/** Plain data that every thread gets. A buffer adds its own settings. */
export interface ChannelSettings {
  /** The channel takes the first `Channel.bytesNeeded` bytes, and the rest is the buffer's. */
  readonly memory: SharedArrayBuffer;
  readonly maxReaders: number;
}

interface ChannelHandleBody<Settings> {
  readonly settings: Settings;
  readonly handleSlot: { readonly index: number; readonly status: number } | undefined;
}

/**
 * One thread's view of all that a fixed-memory buffer needs besides its data: who writes, who reads, how the
 * stream finished, and the bells. It never refers to a reader or writer object, so one that the user drops can
 * be garbage-collected.
 */
export class Channel<Kind extends string = string, Settings extends ChannelSettings = ChannelSettings> {
  readonly outcome: Outcome;
  readonly readers: ReaderTable;
  /**
   * A slot for each handle that has not been opened yet. A new reader's slot is activated before its handle's
   * is freed. So scan `handleSlots` first and `readers` second, or the scan could miss both.
   */
  readonly handleSlots: ReaderTable;
  /** Readers wait on it. The buffer rings it after publishing; the channel rings it for everything else. */
  readonly dataBell: Bell;
  /** The writer waits on it. The buffer rings it after making room; the channel, for everything else. */
  readonly spaceBell: Bell;
  /** The readers and the writer that were opened through this object. */
  readonly endpoints: Set<ReaderEndpoint | WriterEndpoint> = new Set();

  private readonly words: Words;
  private readonly ballast = new Ballast();
  private readonly readerBells: Bell[] = [];
  private handleSlot: Slot | undefined;
  private cancelExitCleanup: (() => void) | undefined;
  private closedHere = false;

  private constructor(
    readonly type: ChannelType<Kind>,
    readonly settings: Settings,
    private readonly id: string,
    private readonly holder: number,
  ) {
    const { memory, maxReaders } = settings;
    this.ballast.match(memory.byteLength);
    let offset = 0;
    const nextWords = (length: number): Words => {
      offset += length * 4;
      return new Words(memory, offset - length * 4, length);
    };
    const nextTable = (slots: number): ReaderTable =>
      new ReaderTable(nextWords(ReaderTable.wordsFor(slots)), slots);
    this.words = nextWords(HEADER_WORDS);
    this.readers = nextTable(maxReaders);
    this.handleSlots = nextTable(handleSlotsFor(type, maxReaders));
    this.outcome = new Outcome(this.words, OUTCOME, Buffer.from(memory, offset, Outcome.NOTE_BYTES));
    this.dataBell = new Bell(this.words, DATA_BELL, () => this.writerMayBeElsewhere);
    this.spaceBell = new Bell(this.words, SPACE_BELL, () => this.shared);
  }

  /** Always whole cache lines. */
  static bytesNeeded(type: ChannelType, maxReaders: number): number {
    const tables = ReaderTable.wordsFor(maxReaders) + ReaderTable.wordsFor(handleSlotsFor(type, maxReaders));
    return (HEADER_WORDS + tables) * 4 + Outcome.NOTE_BYTES;
  }

  /** The channel's part of the memory must be zeroed. */
  static create<Kind extends string, Settings extends ChannelSettings>(
    type: ChannelType<Kind>,
    settings: Settings,
  ): Channel<Kind, Settings> {
    return new Channel(type, settings, newBufferId(), CREATOR);
  }

  static attach<Kind extends string, Settings extends ChannelSettings>(
    type: ChannelType<Kind>,
    handle: unknown,
  ): Channel<Kind, Settings> {
    const { buffer, holder, body } = openHandle<ChannelHandleBody<Settings>>(type.kind, handle);
    const channel = new Channel(type, body.settings, buffer, holder);
    if (body.handleSlot) {
      channel.handleSlot = new Slot(
        channel.handleSlots,
        body.handleSlot.index,
        holder,
        body.handleSlot.status,
      );
      if (channel.handleSlot.intact) channel.cancelExitCleanup = onThreadExit(() => channel.freeHandleSlot());
    }
    return channel;
  }

  /** The creator has closed the buffer for every thread, or `close` was called on this object. */
  get closed(): boolean {
    return this.closedHere || this.words.load(CLOSED) !== 0;
  }

  /** Whether a handle was ever made. Until then, only this thread can end a wait. */
  get shared(): boolean {
    return this.words.load(SHARED) !== 0;
  }

  /** Open readers in all threads, whatever their role. */
  get readerCount(): number {
    const { readers } = this;
    let count = 0;
    for (let index = 0, size = readers.size; index < size; index++) {
      if (roleOf(readers.status(index)) !== IDLE) count++;
    }
    return count;
  }

  get writerMayBeElsewhere(): boolean {
    return this.shared && this.words.load(WRITER_THREAD) !== THIS_THREAD;
  }

  /** Whether the reader in this active slot belongs to this thread. */
  readsHere(index: number): boolean {
    return this.readers.words.load(this.readers.base(index) + READER_THREAD) === THIS_THREAD;
  }

  /** The bell that the reader in this slot waits on. */
  bellOf(index: number): Bell {
    if (!this.type.bellPerReader) return this.dataBell;
    const at = this.readers.base(index) + READER_BELL;
    this.readerBells[index] ??= new Bell(this.readers.words, at, () => this.writerMayBeElsewhere);
    return this.readerBells[index];
  }

  /** @param hold For a type with `handlesHoldData`: fills in the handle's slot and activates it. */
  share(hold?: (handleSlot: Slot) => void): Handle<Kind> {
    this.assertOpen();
    const holder = this.readers.newHolder();
    const slot = hold && this.claimHandleSlot(holder);
    if (slot) hold(slot);
    // From now on another thread can settle a pending call. Wake those, so that they start to keep this one alive.
    if (this.words.replace(SHARED, 0, 1)) this.wakeEveryone();
    const handleSlot = slot && { index: slot.index, status: slot.status };
    const body: ChannelHandleBody<Settings> = { settings: this.settings, handleSlot };
    return makeHandle(this.type.kind, { buffer: this.id, holder, body });
  }

  /**
   * Takes a reader slot. It is freed when the endpoint is closed, its handle is released, `user` is
   * garbage-collected, or the thread exits.
   *
   * @param start Fills in the slot and activates it. It also gets the handle's slot, if that is still held.
   */
  openReader(
    user: object,
    start: (slot: Slot, handleSlot: Slot | undefined) => void = (slot) => slot.activate(ACTIVE),
  ): ReaderEndpoint {
    this.assertOpen();
    const slot = this.readers.claim(this.holder);
    if (!slot) throw tooManyReadersError(this.type.limit, this.readers.capacity);
    const endpoint = new ReaderEndpoint(this, slot, user);
    try {
      this.readers.words.store(slot.base + READER_THREAD, THIS_THREAD);
      start(slot, this.handleSlot?.intact ? this.handleSlot : undefined);
      // Another thread may be closing the buffer. It sets `CLOSED` and then frees the slots, so either it frees
      // this one or this check throws.
      this.assertOpen();
    } catch (error) {
      endpoint.close();
      throw error;
    }
    this.freeHandleSlot();
    return endpoint;
  }

  /**
   * Opens the one writer. The stream fails if that is closed before it has ended the stream.
   *
   * @param blockedByThisThread Whether the writer is waiting for a reader in this thread. It must not refer to
   * the writer, which could then never be garbage-collected.
   */
  openWriter(blockedByThisThread?: () => boolean): WriterEndpoint {
    const { kind, writer } = this.type;
    this.assertOpen();
    if (this.outcome.settled) throw this.outcome.failure ?? this.endedError();
    if (!this.words.replace(WRITER_HOLDER, 0, this.holder)) {
      throw new TypeError(
        `This ${kind} already has a ${writer}, and takes only one. Use that ${writer}, or create another ${kind}.`,
      );
    }
    this.words.store(WRITER_THREAD, THIS_THREAD);
    const endpoint = new WriterEndpoint(this, blockedByThisThread);
    this.freeHandleSlot();
    // Now only this thread can settle its own pending reads. Wake those, so that they stop keeping it alive.
    this.wakeEveryone();
    return endpoint;
  }

  release(handle: unknown): void {
    const { holder } = openHandle(this.type.kind, handle, this.id);
    if (this.words.load(WRITER_HOLDER) === holder) this.outcome.fail(abandonedError(this.type.writer));
    this.handleSlots.release(holder);
    this.readers.release(holder);
    this.wakeEveryone();
  }

  abort(reason: unknown): void {
    if (this.closedHere) return;
    this.outcome.fail(reason);
    this.wakeEveryone();
  }

  close(): void {
    if (this.closedHere) return;
    this.closedHere = true;
    if (this.holder === CREATOR) this.closeEverywhere();
    for (const endpoint of this.endpoints) endpoint.close();
    this.freeHandleSlot();
  }

  assertOpen(): void {
    if (this.closed) throw this.closedError();
  }

  closedError(): CatcherError {
    return closedError(this.type.kind);
  }

  endedError(): CatcherError {
    const { kind, writer } = this.type;
    const message = `The ${kind} has ended, and takes nothing after the ${writer}'s end(). Create another ${kind}.`;
    return new CatcherError('ERR_CLOSED', message);
  }

  /** Rings every bell, armed or not: a thread may have been terminated halfway through a ring. */
  wakeEveryone(): void {
    this.dataBell.ringAlways();
    this.spaceBell.ringAlways();
    if (!this.type.bellPerReader) return;
    for (let index = 0, size = this.readers.size; index < size; index++) this.bellOf(index).ringAlways();
  }

  private closeEverywhere(): void {
    this.words.store(CLOSED, 1);
    for (const endpoint of this.endpoints) endpoint.calls.finishIrrevocable();
    this.outcome.fail(closedError(this.type.kind));
    for (let index = 0, size = this.readers.size; index < size; index++) {
      this.readers.free(index, this.readers.status(index), this.readers.holder(index));
    }
    this.wakeEveryone();
  }

  private claimHandleSlot(holder: number): Slot {
    const handleSlot = this.handleSlots.claim(holder);
    if (handleSlot) return handleSlot;
    const limit = this.handleSlots.capacity;
    const message = `${limit} handles are still unopened. Open or release one, or raise ${this.type.limit}.`;
    throw new CatcherError('ERR_TOO_MANY_READERS', message, { limit });
  }

  private freeHandleSlot(): void {
    if (this.handleSlot?.free()) this.spaceBell.ring();
    this.handleSlot = undefined;
    this.cancelExitCleanup?.();
  }
}

/** One handle for each reader, and one for the writer. */
function handleSlotsFor(type: ChannelType, maxReaders: number): number {
  return type.handlesHoldData ? maxReaders + 1 : 0;
}
