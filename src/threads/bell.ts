import { type Link, List } from '../list.js';
import { defer } from './clock.js';
import { keepAlive, letExit } from './lifetime.js';
import { Words } from './words.js';

const ARMED = 1;

export interface Listening extends Link<Listening> {
  /** @param mayStay The bell is armed again, so the listener may go on waiting as it is. If not, it must `unlisten`. */
  onRing(mayStay: boolean): void;
  /** How often the listeners had been called when this one was added. */
  round: number;
}

/**
 * Waiting and waking, on one word: an event count. A waiter calls `arm()`, which gives a snapshot of the word,
 * checks its condition once more, and then sleeps or listens until the word differs from that snapshot.
 * A waker changes the condition and then calls `ring()`. Each side
 * writes before it reads, so either the waiter sees the change or the waker sees the armed bit.
 *
 * The word holds that bit and a count of rings. It does not count waiters, as a terminated thread would leave
 * such a count wrong. Wake-ups may be spurious.
 */
export class Bell {
  private readonly listeners = new List<Listening>();
  private round = 0;
  /** While the listeners are being called: whose turn is next. */
  private nextDue: Listening | undefined;
  private callScheduled = false;
  private waitingAsync = false;
  private keepingAlive = false;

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
  static local(keepsAlive: boolean | (() => boolean) = false): Bell {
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

  /** Arms a bell in ordinary memory, just in case. On a shared one that could cost the waker a system call. */
  armIfLocal(): number | undefined {
    return this.words.shared ? undefined : this.arm();
  }

  hasRung(snapshot: number): boolean {
    return this.words.load(this.at) !== snapshot;
  }

  /** Blocks this thread until the bell rings after `snapshot` was taken, or for `timeout` ms. */
  sleep(snapshot: number, timeout: number): void {
    this.words.wait(this.at, snapshot, timeout);
  }

  /** Blocks for at most `timeout` ms without asking to be woken, which spares the waker its system call. */
  nap(timeout: number): void {
    this.words.wait(this.at, this.words.load(this.at), timeout);
  }

  /** Calls `listener` once, never synchronously, when the bell rings after `snapshot` was taken. */
  listen(snapshot: number, listener: () => void): Listening {
    const listening: Listening = {
      onRing: () => {
        this.remove(listening);
        listener();
      },
      round: 0,
      previous: undefined,
      next: undefined,
    };
    this.keepListening(snapshot, listening);
    return listening;
  }

  /** Like `listen`, but `listening` stays until `unlisten`. It must not be listening already. */
  keepListening(snapshot: number, listening: Listening): void {
    listening.round = this.round;
    this.listeners.push(listening);
    this.watch(snapshot);
  }

  unlisten(listening: Listening): void {
    this.remove(listening);
    if (!this.listeners.first) this.setKeepAlive(false);
  }

  private remove(listening: Listening): void {
    if (listening === this.nextDue) this.nextDue = listening.next;
    this.listeners.remove(listening);
  }

  private watch(snapshot: number): void {
    const { keepsAlive = this.words.shared } = this;
    this.setKeepAlive(typeof keepsAlive === 'function' ? keepsAlive() : keepsAlive);
    if (this.hasRung(snapshot)) this.scheduleCall();
    else if (this.words.shared && !this.waitingAsync) this.waitAsync(snapshot);
  }

  // A `waitAsync` cannot be cancelled, so all listeners share one, and it outlives those that give up.
  private waitAsync(snapshot: number): void {
    const notified = this.words.waitAsync(this.at, snapshot);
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
    if (this.listeners.first) this.scheduleCall();
  }

  private scheduleCall(): void {
    if (this.callScheduled) return;
    this.callScheduled = true;
    defer(() => {
      this.callScheduled = false;
      this.callListeners();
    });
  }

  private callListeners(): void {
    const { listeners } = this;
    const round = this.round++;
    const snapshot = listeners.first && this.armIfLocal();
    for (let due = listeners.first; due && due.round <= round; due = this.nextDue) {
      this.nextDue = due.next;
      due.onRing(snapshot !== undefined);
    }
    this.nextDue = undefined;
    if (!listeners.first) this.setKeepAlive(false);
    else if (snapshot !== undefined && listeners.first.round <= round) this.watch(snapshot);
  }

  private setKeepAlive(wanted: boolean): void {
    if (wanted === this.keepingAlive) return;
    this.keepingAlive = wanted;
    if (wanted) keepAlive();
    else letExit();
  }
}
