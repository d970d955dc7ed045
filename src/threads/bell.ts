import { keepAlive, letExit } from './lifetime.js';
import { Words } from './words.js';

const ARMED = 1;
const settled: Promise<void> = Promise.resolve();

/**
 * Waiting and waking, on one word. A waiter takes a ticket with `arm()`, checks its condition once more, and
 * then sleeps or listens with that ticket. A waker changes the condition and then calls `ring()`. Each side
 * writes before it reads, so either the waiter sees the change or the waker sees the armed bit.
 *
 * The word is that bit under a count of rings. There is no count of waiters for a terminated thread to leave
 * wrong. Wake-ups may be spurious.
 */
export class Bell {
  private listeners: Array<() => void> = [];
  /** The listeners that are being called now. */
  private due: Array<(() => void) | undefined> = [];
  private callScheduled = false;
  private waitingAsync = false;
  private anchored = false;

  /**
   * @param keepsAlive Whether a listener keeps this thread alive. By default, if the word is shared. A function
   * is asked at each `listen`.
   */
  constructor(
    private readonly words: Words,
    private readonly at: number,
    private readonly keepsAlive?: boolean | (() => boolean),
  ) {}

  /** A bell for one thread, on which only async calls can wait. */
  static local(keepsAlive = false): Bell {
    return new Bell(Words.local(2), 0, keepsAlive);
  }

  /** Wakes every waiter in every thread. With none, it costs one load. */
  ring(): void {
    const word = this.words.load(this.at);
    // Adding 1 clears the bit and counts the ring. If the swap fails, another waker has just done the same.
    if (word & ARMED && this.words.replace(this.at, word, (word + 1) | 0)) this.wake();
  }

  /**
   * Like `ring()`, for when a thread may have been terminated: one that stopped between clearing the bit and
   * notifying has left sleepers that `ring()` cannot see.
   */
  ringAlways(): void {
    this.words.add(this.at, 2);
    this.wake();
  }

  arm(): number {
    return this.words.or(this.at, ARMED);
  }

  /** A ticket taken ahead of need, if that is free: it costs no thread a notify. */
  armIfLocal(): number | undefined {
    return this.words.shared ? undefined : this.arm();
  }

  hasRung(ticket: number): boolean {
    return this.words.load(this.at) !== ticket;
  }

  /** Blocks this thread until the bell rings after `ticket` was taken, or for `timeout` ms. */
  sleep(ticket: number, timeout: number): void {
    this.words.wait(this.at, ticket, timeout);
  }

  /** Calls `listener` once, never synchronously, when the bell rings after `ticket` was taken. */
  listen(ticket: number, listener: () => void): void {
    this.listeners.push(listener);
    this.anchor(
      typeof this.keepsAlive === 'function' ? this.keepsAlive() : (this.keepsAlive ?? this.words.shared),
    );
    if (this.hasRung(ticket)) this.scheduleCall();
    else if (this.words.shared && !this.waitingAsync) this.waitAsync(ticket);
  }

  unlisten(listener: () => void): void {
    const index = this.listeners.lastIndexOf(listener);
    if (index >= 0) this.listeners.splice(index, 1);
    else if (this.due.includes(listener)) this.due[this.due.lastIndexOf(listener)] = undefined;
    if (this.listeners.length === 0) this.anchor(false);
  }

  // A `waitAsync` cannot be cancelled, so all listeners share one, and it outlives those that give up.
  private waitAsync(ticket: number): void {
    const notified = this.words.waitAsync(this.at, ticket);
    if (notified === undefined) {
      this.scheduleCall();
      return;
    }
    this.waitingAsync = true;
    notified.then(() => {
      this.waitingAsync = false;
      this.callListeners();
    });
  }

  private wake(): void {
    this.words.notify(this.at);
    if (this.listeners.length > 0) this.scheduleCall();
  }

  private scheduleCall(): void {
    if (this.callScheduled) return;
    this.callScheduled = true;
    settled.then(() => {
      this.callScheduled = false;
      this.callListeners();
    });
  }

  private callListeners(): void {
    this.due = this.listeners;
    this.listeners = [];
    for (const listener of this.due) listener?.();
    this.due.length = 0;
    if (this.listeners.length === 0) this.anchor(false);
  }

  private anchor(wanted: boolean): void {
    if (wanted === this.anchored) return;
    this.anchored = wanted;
    if (wanted) keepAlive();
    else letExit();
  }
}
