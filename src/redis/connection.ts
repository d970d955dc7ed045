import { CatcherError, closedError, toFailure } from '../errors.js';
import { ignore, quietly } from '../sources/foreign.js';
import { sleep, unlessAborted } from '../stoppable.js';
import { clearTimeout, now, setTimeout } from '../threads/clock.js';
import type { ClientCopy, Driver, RedisCommand } from './clients.js';

/** Replies that a new connection would not change. `LOADING`, `READONLY` and `NOSCRIPT` are among those it may. */
const REFUSAL = /^(ERR|OOM|MISCONF|NOAUTH|NOPERM|WRONGPASS|WRONGTYPE|MOVED|CROSSSLOT)\b/;

/** One connection to Redis at a time, made when it is needed. It keeps the process alive only while in use. */
export class Connection {
  #socket: RedisSocket | undefined;
  #closed = false;

  /**
   * @param timeout How long Redis may be silent, and then how long it may stay out of reach.
   * @param greeting Is sent first on each new connection.
   */
  constructor(
    private readonly driver: Driver,
    private readonly timeout: number,
    private readonly greeting?: RedisCommand,
  ) {}

  /** Repeats `command` until it is answered, so running it twice must be harmless. */
  async send(command: RedisCommand, signal?: AbortSignal): Promise<unknown> {
    let deadline: number | undefined;
    for (let pause = 5; ; pause = Math.min(2 * pause, 250)) {
      signal?.throwIfAborted();
      try {
        return await unlessAborted(this.sendOnce(command), signal);
      } catch (cause) {
        signal?.throwIfAborted();
        if (this.#closed) throw closedError('RedisStreams');
        const { message } = toFailure(cause);
        if (REFUSAL.test(message)) {
          throw new CatcherError('ERR_STORAGE', `Redis refused a command: ${message}`, { cause });
        }
        deadline ??= now() + this.timeout;
        if (now() > deadline) {
          const why = `Redis was out of reach for ${this.timeout} ms (${message}). Check it, or raise lease.`;
          throw new CatcherError('ERR_STORAGE', why, { cause });
        }
      }
      await sleep(pause, signal);
    }
  }

  async sendOnce(command: RedisCommand): Promise<unknown> {
    if (this.#closed) throw closedError('RedisStreams');
    if (!this.#socket?.alive)
      this.#socket = new RedisSocket(this.driver.duplicate(), this.timeout, this.greeting);
    return this.#socket.send(command);
  }

  close(): void {
    this.#closed = true;
    this.#socket?.destroy(closedError('RedisStreams'));
  }
}

/** The life of one socket. Whatever ends it rejects every command that waits. */
class RedisSocket {
  readonly #ended = new AbortController();
  readonly #ready: Promise<unknown>;
  #waiting = 0;
  #heardAt = now();
  #watchdog: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: ClientCopy,
    private readonly timeout: number,
    greeting: RedisCommand | undefined,
  ) {
    client.events.on('error', (error) => this.destroy(error));
    client.events.on('end', () => this.destroy(new Error('The connection was closed.')));
    this.#ready = client.connect().then(() => {
      // Some versions go on connecting after they were destroyed.
      if (!this.alive) quietly(() => client.destroy());
      return greeting && client.send(greeting);
    });
    this.#ready.then(ignore, (error) => this.destroy(error));
    this.#watch();
  }

  get alive(): boolean {
    return !this.#ended.signal.aborted;
  }

  async send(command: RedisCommand): Promise<unknown> {
    if (this.#waiting++ === 0) {
      this.#heardAt = now();
      this.client.setRef(true);
    }
    try {
      const reply = this.#ready.then(() => this.client.send(command));
      return await unlessAborted(reply, this.#ended.signal);
    } catch (error) {
      if (!REFUSAL.test(toFailure(error).message)) this.destroy(error);
      throw error;
    } finally {
      this.#heardAt = now();
      if (--this.#waiting === 0) this.client.setRef(false);
    }
  }

  destroy(reason: unknown): void {
    if (!this.alive) return;
    this.#ended.abort(reason);
    clearTimeout(this.#watchdog);
    quietly(() => this.client.destroy());
  }

  /** A peer that vanishes closes no socket, so only its silence shows that it has gone. */
  #watch(): void {
    const left = this.timeout - (this.#waiting > 0 ? now() - this.#heardAt : 0);
    if (left > 0) this.#watchdog = setTimeout(() => this.#watch(), left).unref();
    else this.destroy(new Error('It does not answer.'));
  }
}
