import { Bell } from '../../threads/bell.js';
import type { Words } from '../../threads/words.js';

const DATA = 0;
const OWNER = 1;
const VACANCY = 2;
const RELAY = 3;

/** What the threads of one stream wake each other with. */
export class Bells {
  static readonly WORDS = 4;

  /** Wakes the readers in every thread but the owner's. */
  readonly data: Bell;
  /** Wakes the owner when there is demand, room or an abort. */
  readonly owner: Bell;
  /** Rings when a hold closes. */
  readonly vacancy: Bell;
  /** What this thread's readers wait on. */
  readonly readers: Bell;

  /** @param local In the owner's thread: its readers' own bell, which needs no trip through the event loop. */
  constructor(
    private readonly words: Words,
    private readonly at: number,
    private readonly local: Bell | undefined,
  ) {
    this.data = new Bell(words, at + DATA);
    this.owner = new Bell(words, at + OWNER, false);
    this.vacancy = new Bell(words, at + VACANCY);
    this.readers = local ?? this.data;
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
