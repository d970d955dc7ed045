import { Bell } from '../../threads/bell.js';
import type { Words } from '../../threads/words.js';

const DATA = 0;
const OWNER = 1;
const VACANCY = 2;
const REVOKED = 3;
const RELAY = 4;

/** What the threads of one stream wake each other with. */
export class Bells {
  static readonly WORDS = 5;

  /** Wakes the readers in every thread but the owner's. */
  readonly data: Bell;
  /** Wakes the owner when there is demand, room or an abort. */
  readonly owner: Bell;
  /** Rings when a hold closes, for calls that wait for a free slot or for the last reader to leave. */
  readonly vacancy: Bell;
  /** Rings when a hold is taken from its reader: evicted, released, or closed with the stream. */
  readonly revoked: Bell;
  /** What this thread's readers wait on. */
  readonly readers: Bell;
  /** If not 0, more bytes are coming and `readers` will ring soon. Until then an iterator reads no fewer than this. */
  worthReading = 0;
  /** In the owner's thread: its readers' own bell, which needs no trip through the event loop. */
  private readonly local: Bell | undefined;
  private waitsKeepAlive = false;

  constructor(
    private readonly words: Words,
    private readonly at: number,
    inOwnersThread: boolean,
  ) {
    this.data = new Bell(words, at + DATA);
    this.owner = new Bell(words, at + OWNER, false);
    this.vacancy = new Bell(words, at + VACANCY, () => this.waitsKeepAlive || words.shared);
    this.revoked = new Bell(words, at + REVOKED, false);
    this.local = inOwnersThread ? Bell.local(() => this.waitsKeepAlive) : undefined;
    this.readers = this.local ?? this.data;
  }

  /**
   * For the owner, while a wait can be ended by something that does not keep the thread alive by itself: the
   * timer of a grace period, or the watcher of a file.
   */
  keepAliveWhileWaiting(wanted: boolean): void {
    if (wanted === this.waitsKeepAlive) return;
    this.waitsKeepAlive = wanted;
    // A listener decides whether it keeps the thread alive when it starts to listen, so all must start again.
    this.readers.ring();
    this.vacancy.ring();
  }

  wakeReaders(): void {
    this.data.ring();
    this.wakeOwnersReaders();
  }

  /** Wakes every waiter, also those that a terminated thread was about to wake. */
  wakeAll(): void {
    this.data.ringAlways();
    this.owner.ringAlways();
    this.vacancy.ringAlways();
    this.revoked.ringAlways();
    this.wakeOwnersReaders();
  }

  /** For the owner: wakes its readers, if another thread has asked for that. */
  relay(): void {
    if (this.words.replace(this.at + RELAY, 1, 0)) this.readers.ring();
  }

  private wakeOwnersReaders(): void {
    if (this.local) {
      this.local.ring();
    } else {
      this.words.store(this.at + RELAY, 1);
      this.owner.ring();
    }
  }
}
