import { CatcherError, closedError, toFailure } from '../../errors.js';
import { ignore } from '../../sources/foreign.js';
import { unlessAborted } from '../../stoppable.js';
import { clearTimeout, now, setInterval, setTimeout } from '../../threads/clock.js';
import type { CopyClient, Driver, RedisCommand } from '../clients/copy.js';
import { RedisMaster } from './master.js';
import { isMoved, isTemporary, remedyFor } from './replies.js';
import { Topology } from './topology.js';

/** How long a failover may take. With Redis's own defaults, it takes longer than the default lease. */
export const FAILOVER_MS = 60_000;
const MAX_PAUSE_MS = 250;
const CHECK_MS = 500;

/** Takes each command to the master that has its keys, and repeats it through outages and failovers. */
export class Router {
  readonly #topology: Topology | undefined;
  readonly #masters = new Map<string, RedisMaster>();
  /** The sockets and timers let the process exit. This one is referenced while a caller waits. */
  #anchor: NodeJS.Timeout | undefined;
  #callers = 0;
  #check: NodeJS.Timeout | undefined;
  #closed = false;

  /**
   * @param timeout How long a server may be silent, and then how long it may stay out of reach or full.
   * @param greeting Is sent first on each new connection for commands.
   */
  constructor(
    readonly driver: Driver,
    readonly timeout: number,
    private readonly greeting: RedisCommand,
  ) {
    if (driver.kind === 'single') this.#masters.set('', this.#connectTo(driver.copy));
    else this.#topology = new Topology(driver, () => this.#follow());
  }

  /** The master that has `slot`, as far as is known. */
  masterOf(slot: number): RedisMaster | undefined {
    const name = this.#topology ? this.#topology.masterOf(slot) : '';
    return name === undefined ? undefined : this.#masters.get(name);
  }

  /** Repeats `attempt` until it succeeds, so running it twice must be harmless. */
  async run<T>(slot: number, attempt: (master: RedisMaster) => Promise<T>, signal?: AbortSignal): Promise<T> {
    let failingSince: number | undefined;
    for (let pause = 5; ; pause = Math.min(2 * pause, MAX_PAUSE_MS)) {
      signal?.throwIfAborted();
      if (this.#closed) throw closedError('RedisStreams');
      try {
        const master = this.masterOf(slot) ?? (await unlessAborted(this.#find(slot), signal));
        return await unlessAborted(attempt(master), signal);
      } catch (cause) {
        signal?.throwIfAborted();
        if (this.#closed) throw closedError('RedisStreams');
        failingSince ??= now();
        this.#giveUpOrPrepare(slot, cause, now() - failingSince);
      }
      await unlessAborted(new Promise((resolve) => setTimeout(resolve, pause).unref()), signal);
    }
  }

  /** Keeps the process alive until `promise` settles. */
  async keepAlive<T>(promise: Promise<T>): Promise<T> {
    if (this.#callers++ === 0) this.#anchor = setInterval(ignore, 2 ** 30);
    try {
      return await promise;
    } finally {
      if (--this.#callers === 0) clearTimeout(this.#anchor);
    }
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#check);
    this.#topology?.close();
    for (const master of this.#masters.values()) master.close(closedError('RedisStreams'));
  }

  /** Throws unless another attempt may succeed. */
  #giveUpOrPrepare(slot: number, cause: unknown, failingFor: number): void {
    if (cause instanceof CatcherError) throw cause;
    const { message } = toFailure(cause);
    const fail = (why: string): Error => new CatcherError('ERR_STORAGE', why, { cause });
    if (isMoved(cause) && this.driver.kind !== 'cluster') {
      throw fail(`Redis is a cluster, and another node has the key (${message}). Pass a cluster client.`);
    }
    const masterFailed = !isTemporary(cause) || /^(MOVED|CLUSTERDOWN)/.test(message);
    const failingOver = masterFailed && this.#topology?.answering;
    const limit = failingOver ? Math.max(this.timeout, FAILOVER_MS) : this.timeout;
    if (failingFor > limit) {
      const what =
        masterFailed && !message.startsWith('READONLY') ? 'was out of reach' : 'could not take a command';
      throw fail(
        `Redis ${what} for ${limit} ms (${message}).${remedyFor(message) ?? ' Check it, or raise lease.'}`,
      );
    }
    if (masterFailed) this.#topology?.doubt(slot);
  }

  async #find(slot: number): Promise<RedisMaster> {
    await this.#topology?.refresh();
    const master = this.masterOf(slot);
    if (!master) throw new Error(`No node has slot ${slot}.`);
    return master;
  }

  /** Drops the connections to a server that is no longer a master, which sends what waits on them elsewhere. */
  #follow(): void {
    if (!this.#topology || this.#closed) return;
    const { masters } = this.#topology;
    for (const [name, copy] of masters)
      if (!this.#masters.has(name)) this.#masters.set(name, this.#connectTo(copy));
    for (const [name, master] of this.#masters) {
      if (masters.has(name)) continue;
      this.#masters.delete(name);
      master.close(new Error(`${name} is no longer a master.`));
    }
    if (!this.#check) this.#checkLater();
  }

  /**
   * A master may be replaced without an error to show it. One that has vanished is just silent. One that the
   * sentinels have replaced takes writes for some seconds more, and then throws them away.
   */
  #checkLater(): void {
    if (this.#closed) return;
    this.#check = setTimeout(async () => {
      const silent = [...this.#masters.values()].some((master) => master.silence > CHECK_MS);
      if (silent || this.driver.kind === 'sentinel') await this.#topology?.refresh().catch(ignore);
      this.#checkLater();
    }, CHECK_MS).unref();
  }

  #connectTo(copy: CopyClient): RedisMaster {
    return new RedisMaster(copy, this.timeout, this.greeting);
  }
}
