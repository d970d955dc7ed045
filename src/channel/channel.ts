import { threadId } from 'node:worker_threads';
import { abandonedError, CatcherError, closedError, tooManyReadersError } from '../errors.js';
import { Bell } from '../threads/bell.js';
import { type Handle, makeHandle, newBufferId, openHandle } from '../threads/handle.js';
import { onThreadExit } from '../threads/lifetime.js';
import { Outcome } from '../threads/outcome.js';
import { CREATOR, IDLE, PAYLOAD, ReaderTable, roleOf, Slot } from '../threads/reader-table.js';
import { LINE, Words } from '../threads/words.js';
import { type Names, ReaderSeat, WriterSeat } from './seats.js';

// The first line hardly ever changes. Each bell has a line of its own.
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
/** A slot's words from this even one up to `LINE` belong to the buffer. A new tenant finds old values there. */
export const SLOT_DATA: number = PAYLOAD + 2;
/** The role of a slot in use, unless the buffer gives it another. */
export const ACTIVE = 1;

/** Never 0, which stands for no thread. */
const THIS_THREAD: number = threadId + 1;

/** What is the same for every buffer of one class. */
export interface ChannelType<Kind extends string = string> extends Names<Kind> {
  /** The option that limits the readers. */
  readonly limit: string;
  /** Whether a handle holds a place, in `places`, until its first reader or writer opens. */
  readonly holdsPlaces?: boolean;
  /** Whether each reader waits on a bell of its own, so that one can be woken without the rest. */
  readonly bellPerReader?: boolean;
}

/** Plain data that every thread gets. A buffer adds its own settings. */
export interface ChannelSettings {
  /** The channel takes the first `Channel.bytesNeeded` bytes, and the rest is the buffer's. */
  readonly memory: SharedArrayBuffer;
  readonly maxReaders: number;
}

interface Body<Settings> {
  readonly settings: Settings;
  readonly place: { readonly index: number; readonly status: number } | undefined;
}

/**
 * One thread's view of all that a fixed-memory buffer needs besides its data: who writes, who reads, how the
 * stream finished, and the bells. It never refers to a reader or writer object, so those can be collected.
 */
export class Channel<Kind extends string = string, Settings extends ChannelSettings = ChannelSettings> {
  readonly outcome: Outcome;
  readonly readers: ReaderTable;
  /**
   * The places of unopened handles. A reader is activated before its handle's place is freed, so a scan of
   * `places` and then of `readers` sees at least one of the two.
   */
  readonly places: ReaderTable;
  /** Readers wait on it. The buffer rings it after publishing; the channel rings it for everything else. */
  readonly dataBell: Bell;
  /** The writer waits on it. The buffer rings it after making room; the channel, for everything else. */
  readonly spaceBell: Bell;
  /** The seats taken through this view. */
  readonly seats: Set<ReaderSeat | WriterSeat> = new Set();

  private readonly words: Words;
  private readonly readerBells: Bell[] = [];
  private place: Slot | undefined;
  private dismissExit: (() => void) | undefined;
  private left = false;

  private constructor(
    readonly type: ChannelType<Kind>,
    readonly settings: Settings,
    private readonly id: string,
    private readonly holder: number,
  ) {
    const { memory, maxReaders } = settings;
    let offset = 0;
    const nextWords = (length: number): Words => {
      offset += length * 4;
      return new Words(memory, offset - length * 4, length);
    };
    const nextTable = (slots: number): ReaderTable =>
      new ReaderTable(nextWords(ReaderTable.wordsFor(slots)), slots);
    this.words = nextWords(HEADER_WORDS);
    this.readers = nextTable(maxReaders);
    this.places = nextTable(placesFor(type, maxReaders));
    this.outcome = new Outcome(this.words, OUTCOME, Buffer.from(memory, offset, Outcome.NOTE_BYTES));
    this.dataBell = new Bell(this.words, DATA_BELL, () => this.writerMayBeElsewhere);
    this.spaceBell = new Bell(this.words, SPACE_BELL, () => this.shared);
  }

  /** Always whole cache lines. */
  static bytesNeeded(type: ChannelType, maxReaders: number): number {
    const tables = ReaderTable.wordsFor(maxReaders) + ReaderTable.wordsFor(placesFor(type, maxReaders));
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
    const { buffer, holder, body } = openHandle<Body<Settings>>(type.kind, handle);
    const channel = new Channel(type, body.settings, buffer, holder);
    if (body.place) {
      channel.place = new Slot(channel.places, body.place.index, holder, body.place.status);
      if (channel.place.intact) channel.dismissExit = onThreadExit(() => channel.leavePlace());
    }
    return channel;
  }

  /** Closed by the creator for every thread, or just this view. */
  get closed(): boolean {
    return this.left || this.words.load(CLOSED) !== 0;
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

  /** @param hold For a type that holds places: writes the new place's data and activates it. */
  share(hold?: (place: Slot) => void): Handle<Kind> {
    this.assertOpen();
    const holder = this.readers.newHolder();
    const slot = hold && this.claimPlace(holder);
    if (slot) hold(slot);
    if (this.words.replace(SHARED, 0, 1)) this.wakeEveryone(); // Pending calls now keep this thread alive.
    const place = slot && { index: slot.index, status: slot.status };
    const body: Body<Settings> = { settings: this.settings, place };
    return makeHandle(this.type.kind, { buffer: this.id, holder, body });
  }

  /**
   * Takes a reader slot, until the seat is closed or released, `user` is collected, or the thread exits.
   *
   * @param start Writes the slot's data and activates it. `place` is the handle's place, if it is still held.
   */
  openReader(
    user: object,
    start: (slot: Slot, place: Slot | undefined) => void = (slot) => slot.activate(ACTIVE),
  ): ReaderSeat {
    this.assertOpen();
    const slot = this.readers.claim(this.holder);
    if (!slot) throw tooManyReadersError(this.type.limit, this.readers.capacity);
    const seat = new ReaderSeat(this, slot, user);
    try {
      this.readers.words.store(slot.base + READER_THREAD, THIS_THREAD);
      start(slot, this.place?.intact ? this.place : undefined);
      // `close` sets its word and then frees the slots, so it frees this one or is seen here.
      this.assertOpen();
    } catch (error) {
      seat.close();
      throw error;
    }
    this.leavePlace();
    return seat;
  }

  /**
   * Takes the one writer's seat. The stream fails if it is given up before the end.
   *
   * @param heldUpHere Whether a reader in this thread is what the writer waits for. It must not refer to the writer.
   */
  openWriter(heldUpHere?: () => boolean): WriterSeat {
    const { kind, writer } = this.type;
    this.assertOpen();
    if (this.outcome.settled) throw this.outcome.failure ?? this.endedError();
    if (!this.words.replace(WRITER_HOLDER, 0, this.holder)) {
      throw new TypeError(
        `This ${kind} already has a ${writer}, and takes only one. Use that ${writer}, or create another ${kind}.`,
      );
    }
    this.words.store(WRITER_THREAD, THIS_THREAD);
    const seat = new WriterSeat(this, heldUpHere);
    this.leavePlace();
    this.wakeEveryone(); // Pending reads in this thread no longer keep it alive.
    return seat;
  }

  release(handle: unknown): void {
    const { holder } = openHandle(this.type.kind, handle, this.id);
    if (this.words.load(WRITER_HOLDER) === holder) this.outcome.fail(abandonedError(this.type.writer));
    this.places.release(holder);
    this.readers.release(holder);
    this.wakeEveryone();
  }

  abort(reason: unknown): void {
    if (this.left) return;
    this.outcome.fail(reason);
    this.wakeEveryone();
  }

  close(): void {
    if (this.left) return;
    this.left = true;
    if (this.holder === CREATOR) this.closeEverywhere();
    for (const seat of this.seats) seat.close();
    this.leavePlace();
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

  /** Also wakes those whom a terminated thread was about to wake. */
  wakeEveryone(): void {
    this.dataBell.ringAlways();
    this.spaceBell.ringAlways();
    if (!this.type.bellPerReader) return;
    for (let index = 0, size = this.readers.size; index < size; index++) this.bellOf(index).ringAlways();
  }

  private closeEverywhere(): void {
    this.words.store(CLOSED, 1);
    for (const seat of this.seats) seat.calls.finishIrrevocable();
    this.outcome.fail(closedError(this.type.kind));
    for (let index = 0, size = this.readers.size; index < size; index++) {
      this.readers.free(index, this.readers.status(index), this.readers.holder(index));
    }
    this.wakeEveryone();
  }

  private claimPlace(holder: number): Slot {
    const place = this.places.claim(holder);
    if (place) return place;
    const limit = this.places.capacity;
    const message = `${limit} handles are still unopened. Open or release one, or raise ${this.type.limit}.`;
    throw new CatcherError('ERR_TOO_MANY_READERS', message, { limit });
  }

  private leavePlace(): void {
    if (this.place?.free()) this.spaceBell.ring();
    this.place = undefined;
    this.dismissExit?.();
  }
}

/** One for each reader, and one for the writer. */
function placesFor(type: ChannelType, maxReaders: number): number {
  return type.holdsPlaces ? maxReaders + 1 : 0;
}
