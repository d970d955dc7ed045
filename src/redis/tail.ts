import { randomUUID } from 'node:crypto';
import { ignore } from '../sources/foreign.js';
import { onAbort } from '../threads/abort.js';
import { clearTimeout, setImmediate, setTimeout } from '../threads/clock.js';
import type { Connection } from './connection.js';
import { type Entry, parseEntries } from './entry.js';
import { SCRIPT_SHA } from './script.js';

/** The most entries that one wait gives. */
export const TAIL_ENTRIES = 16;
export const BLOCK_MS = 2000;
const PAUSE_MS = 100;

interface Waiter {
  readonly offset: number;
  settle(entries: Entry[]): void;
}

/** One blocked `XREAD`. */
interface Round {
  readonly offsets: Map<string, number>;
  waking?: AbortController;
}

/**
 * Waits for new entries of any number of streams, with one `XREAD` on a connection of its own. A blocked
 * command cannot be changed, so it also names a private key, and a write to that ends it early.
 */
export class Tail {
  readonly #waiters = new Map<string, Set<Waiter>>();
  readonly #wakeKey: string;
  #rounds = 0;
  #round: Round | undefined;
  #running = false;

  constructor(
    private readonly blocking: Connection,
    private readonly commands: Connection,
    prefix: string,
  ) {
    this.#wakeKey = `${prefix}{wake:${randomUUID()}}`;
  }

  /**
   * The next entries after `offset`. It gives none after `timeout`, an abort or any trouble with Redis. The
   * caller then asks for the stream's state, and so meets the error that concerns it, if there is one.
   */
  wait(key: string, offset: number, timeout: number, signal: AbortSignal): Promise<Entry[]> {
    signal.throwIfAborted();
    return new Promise((resolve) => {
      const waiters = this.#waiters.get(key) ?? new Set();
      const settle = (entries: Entry[]): void => {
        clearTimeout(timer);
        forget();
        if (waiters.delete(waiter) && waiters.size === 0) this.#waiters.delete(key);
        resolve(entries);
      };
      const waiter = { offset, settle };
      const timer = setTimeout(() => settle([]), timeout);
      const forget = onAbort(signal, () => {
        settle([]);
        // A read that nobody waits for would keep the process alive.
        if (this.#waiters.size === 0) this.#wake();
      });
      this.#waiters.set(key, waiters.add(waiter));
      if (!this.#running) this.#next();
      else if (offset < (this.#round?.offsets.get(key) ?? Infinity)) this.#wake();
    });
  }

  /** Ends every wait, with no entries. */
  release(): void {
    for (const waiters of this.#waiters.values()) for (const waiter of waiters) waiter.settle([]);
  }

  /** Readers that were just served come back within this turn of the event loop, and so need no wake. */
  #next(): void {
    this.#running = true;
    setImmediate(() => {
      if (this.#waiters.size === 0) this.#running = false;
      else this.#read().then(() => this.#next(), this.#recover);
    });
  }

  readonly #recover = (): void => {
    // The waiters' own timers keep the process alive.
    setTimeout(() => {
      this.release();
      this.#next();
    }, PAUSE_MS).unref();
  };

  async #read(): Promise<void> {
    const offsets = new Map([[this.#wakeKey, ++this.#rounds]]);
    for (const [key, waiters] of this.#waiters) {
      for (const { offset } of waiters) offsets.set(key, Math.min(offset, offsets.get(key) ?? offset));
    }
    const ids = Array.from(offsets.values(), (offset) => `${offset}-0`);
    const limits = ['COUNT', `${TAIL_ENTRIES}`, 'BLOCK', `${BLOCK_MS}`];
    const round: Round = { offsets };
    this.#round = round;
    try {
      const reply = await this.blocking.sendOnce(['XREAD', ...limits, 'STREAMS', ...offsets.keys(), ...ids]);
      for (const [name, entries] of (reply ?? []) as [Buffer, unknown][]) {
        this.#deliver(`${name}`, offsets.get(`${name}`) ?? Infinity, parseEntries(entries));
      }
    } finally {
      this.#round = undefined;
      round.waking?.abort();
    }
  }

  #deliver(key: string, from: number, entries: Entry[]): void {
    for (const { offset, settle } of this.#waiters.get(key) ?? []) {
      // This one came during the round, and needs entries from before these.
      if (offset < from) continue;
      const news = entries.filter(
        (entry) => entry.offset > offset || (entry.offset === offset && entry.sequence),
      );
      if (news.length > 0) settle(news);
    }
  }

  /** The entry stays, so it does not matter whether Redis gets it or the `XREAD` first. */
  #wake(): void {
    const round = this.#round;
    if (!round || round.waking) return;
    round.waking = new AbortController();
    const wake = ['EVALSHA', SCRIPT_SHA, '1', this.#wakeKey, 'wake', `${this.#rounds}-1`, `${BLOCK_MS}`];
    this.commands.send(wake, round.waking.signal).catch(ignore);
  }
}
