import { ignore, quietly } from '../../sources/foreign.js';
import { unlessAborted } from '../../stoppable.js';
import { clearTimeout, now, setTimeout } from '../../threads/clock.js';
import type { ClientCopy, ClientEvents, CopyClient, RedisCommand } from '../clients/copy.js';
import { explained, isConnectionError } from './replies.js';

/** Thousands of streams may be retrying at once. They make one new connection in this time, not one each. */
const RECONNECT_MS = 20;

let lastId = 0;

interface RedisSocketOptions {
  /** Is sent before any other command. */
  readonly greeting?: RedisCommand;
  readonly onMessage?: ClientEvents['message'];
  readonly onEnd?: () => void;
}

/** One connection, from its start to its end. Whatever ends it rejects every command that waits. */
export class RedisSocket {
  readonly id: number = ++lastId;
  readonly #ended = new AbortController();
  readonly #client: ClientCopy;
  readonly #ready: Promise<unknown>;
  readonly #madeAt = now();
  #waiting = 0;
  #heardAt = now();
  #watchdog: NodeJS.Timeout | undefined;

  /** @param timeout How long the server may leave a command unanswered. */
  constructor(
    copy: CopyClient,
    private readonly timeout: number,
    private readonly options: RedisSocketOptions = {},
  ) {
    const { greeting, onMessage = ignore } = options;
    const broken = (error: unknown): void => this.destroy(explained(error, 'the connection'));
    const client = copy({ message: onMessage, broken });
    this.#client = client;
    this.#ready = client.connect().then(() => {
      // Some versions go on connecting after they were destroyed.
      if (!this.alive) return quietly(() => client.destroy());
      return (
        greeting && client.send(greeting).catch((error) => this.destroy(explained(error, `${greeting[0]}`)))
      );
    });
    this.#ready.then(ignore, broken);
    this.#watch();
  }

  get alive(): boolean {
    return !this.#ended.signal.aborted;
  }

  /** Whether it has ended, and it is time to try another. */
  get replaceable(): boolean {
    return !this.alive && now() - this.#madeAt >= RECONNECT_MS;
  }

  /** How long a command has waited with no word from the server. */
  get silence(): number {
    return this.#waiting > 0 ? now() - this.#heardAt : 0;
  }

  send(command: RedisCommand): Promise<unknown> {
    return this.call(`${command[0]}`, (client) => client.send(command));
  }

  /** @param name The command that `send` sends, for an error's message. */
  async call(name: string, send: (client: ClientCopy) => Promise<unknown>): Promise<unknown> {
    const ended = this.#ended.signal;
    ended.throwIfAborted();
    if (this.#waiting++ === 0) this.#heardAt = now();
    try {
      const reply = this.#ready.then(() => (this.alive ? send(this.#client) : undefined));
      return await unlessAborted(reply, ended);
    } catch (cause) {
      ended.throwIfAborted();
      const error = explained(cause, name);
      if (isConnectionError(error)) this.destroy(error);
      throw error;
    } finally {
      this.#heardAt = now();
      this.#waiting--;
    }
  }

  destroy(reason: unknown): void {
    if (!this.alive) return;
    this.#ended.abort(reason);
    clearTimeout(this.#watchdog);
    quietly(() => this.#client.destroy());
    this.options.onEnd?.();
  }

  /** A peer that vanishes closes no socket, so only its silence shows that it has gone. */
  #watch(): void {
    const left = this.timeout - this.silence;
    if (left > 0) this.#watchdog = setTimeout(() => this.#watch(), left).unref();
    else this.destroy(new Error('It does not answer.'));
  }
}
