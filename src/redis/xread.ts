import { nodeCrypto } from '../builtins.js';
import { CatcherError, toFailure } from '../errors.js';
import { ignore } from '../sources/foreign.js';
import { sleep } from '../stoppable.js';
import { onAbort } from '../threads/abort.js';
import { clearTimeout, setImmediate, setTimeout } from '../threads/clock.js';
import { parseEntries, type RedisEntry } from './entry.js';
import { scriptSha } from './script.js';
import { BLOCK_MS } from './transport/master.js';
import type { Router } from './transport/router.js';

const PAUSE_MS = 100;

interface XreadWaiter {
  readonly offset: number;
  settle(result: RedisEntry[] | Error): void;
}

/** One blocked `XREAD`. */
interface XreadRound {
  readonly offsets: Map<string, number>;
  waking?: AbortController;
}

/**
 * Waits for new entries where there is no channel to announce them. One `XREAD` names all such streams, so its cost
 * grows with them. A blocked command cannot be changed, so it also names a private key, and a write to that ends it.
 */
export class SharedXread {
  readonly #waiters = new Map<string, Set<XreadWaiter>>();
  #wakeKey: string | undefined;
  #rounds = 0;
  #round: XreadRound | undefined;
  #running = false;
  #polling = false;

  constructor(
    private readonly router: Router,
    private readonly prefix: string,
  ) {}

  /**
   * The next entries after `offset`. It gives none after `timeout` or any trouble with Redis. The caller then asks
   * for the stream's state, and so meets the error that concerns it, if there is one.
   */
  wait(key: string, offset: number, timeout: number, signal: AbortSignal): Promise<RedisEntry[]> {
    signal.throwIfAborted();
    if (this.router.driver.kind === 'cluster') this.#startPolling();
    if (this.#polling) return sleep(Math.min(timeout, PAUSE_MS), signal).then(() => []);
    return new Promise((resolve, reject) => {
      const waiters = this.#waiters.get(key) ?? new Set();
      const settle = (result: RedisEntry[] | Error): void => {
        clearTimeout(timer);
        forget();
        if (waiters.delete(waiter) && waiters.size === 0) this.#waiters.delete(key);
        if (Array.isArray(result)) resolve(result);
        else reject(result);
      };
      const waiter = { offset, settle };
      const timer = setTimeout(() => settle([]), timeout);
      const forget = onAbort(signal, () => settle(toFailure(signal.reason)));
      this.#waiters.set(key, waiters.add(waiter));
      if (!this.#running) this.#next();
      else if (offset < (this.#round?.offsets.get(key) ?? Infinity)) this.#wake();
    });
  }

  /** Readers that were just served come back within this turn of the event loop, and so need no wake. */
  #next(): void {
    this.#running = true;
    setImmediate(() => {
      if (this.#waiters.size === 0) this.#running = false;
      else this.#read().then(() => this.#next(), this.#recover);
    });
  }

  readonly #recover = (error: unknown): void => {
    const reply = error instanceof CatcherError ? toFailure(error.cause).message : '';
    if (reply.startsWith('CROSSSLOT')) this.#startPolling();
    // Any other refusal may be for one damaged key, which must not fail the other streams.
    const forbidden = /^(NOPERM|ERR unknown command)/.test(reply);
    // The waiters' own timers keep the process alive.
    setTimeout(() => {
      for (const waiters of this.#waiters.values()) {
        for (const waiter of waiters) waiter.settle(forbidden ? (error as Error) : []);
      }
      this.#next();
    }, PAUSE_MS).unref();
  };

  /** In a cluster, one command cannot name keys of several slots. */
  #startPolling(): void {
    if (this.#polling) return;
    this.#polling = true;
    process.emitWarning(
      'A live stream in a Redis Cluster has no channel, so it is polled. ' +
        `Give its publisher and readers this release, and the ACL rules &${this.prefix}* +@pubsub.`,
    );
  }

  async #read(): Promise<void> {
    this.#wakeKey ??= `${this.prefix}{wake:${nodeCrypto().randomUUID()}}`;
    const offsets = new Map([[this.#wakeKey, ++this.#rounds]]);
    for (const [key, waiters] of this.#waiters) {
      for (const { offset } of waiters) offsets.set(key, Math.min(offset, offsets.get(key) ?? offset));
    }
    const ids = Array.from(offsets.values(), (offset) => `${offset}-0`);
    const command = ['XREAD', 'COUNT', '16', 'BLOCK', `${BLOCK_MS}`, 'STREAMS', ...offsets.keys(), ...ids];
    const round: XreadRound = { offsets };
    this.#round = round;
    try {
      // Outside a cluster, one master has every slot.
      const master = this.router.masterOf(0);
      if (!master) throw new Error('No master is known.');
      for (const [name, entries] of ((await master.sendBlocking(command)) ?? []) as [Buffer, unknown][]) {
        this.#deliver(`${name}`, offsets.get(`${name}`) ?? Infinity, parseEntries(entries));
      }
    } finally {
      this.#round = undefined;
      round.waking?.abort();
    }
  }

  #deliver(key: string, from: number, entries: RedisEntry[]): void {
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
    const wake = [
      'EVALSHA',
      scriptSha(),
      '1',
      `${this.#wakeKey}`,
      'wake',
      `${this.#rounds}-1`,
      `${BLOCK_MS}`,
    ];
    this.router.run(0, (master) => master.send(wake), round.waking.signal).catch(ignore);
  }
}
