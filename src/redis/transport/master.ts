import type { CopyClient, RedisCommand } from '../clients/copy.js';
import { PubSub } from './pubsub.js';
import { RedisSocket } from './socket.js';
import { Throttle } from './throttle.js';

/** The longest that a blocking command may wait. */
export const BLOCK_MS = 2000;

/** The connections to one server: one for commands, and one for each way of waiting. Each is made when needed. */
export class RedisMaster {
  readonly uploads: Throttle;
  readonly downloads: Throttle;
  #commands: RedisSocket | undefined;
  #blocking: RedisSocket | undefined;
  /** By whether its channels are sharded. The clients cannot count both kinds on one connection. */
  readonly #pubSubs = new Map<boolean, PubSub>();
  #closed: Error | undefined;

  constructor(
    private readonly copy: CopyClient,
    private readonly timeout: number,
    private readonly greeting: RedisCommand,
  ) {
    this.uploads = new Throttle(timeout / 8);
    this.downloads = new Throttle(timeout / 8);
  }

  /** How long a command has waited with no word from the server. */
  get silence(): number {
    return Math.max(0, ...this.#sockets().map((socket) => socket.silence));
  }

  /** Tells the connection that took the last command from every other, to any server. */
  get connectionId(): number {
    return this.#commands?.id ?? 0;
  }

  send(command: RedisCommand): Promise<unknown> {
    if (this.#closed) throw this.#closed;
    if (!this.#commands || this.#commands.replaceable) {
      this.#commands = new RedisSocket(this.copy, this.timeout, { greeting: this.greeting });
    }
    return this.#commands.send(command);
  }

  sendBlocking(command: RedisCommand): Promise<unknown> {
    if (this.#closed) throw this.#closed;
    if (!this.#blocking?.alive) this.#blocking = new RedisSocket(this.copy, this.timeout + BLOCK_MS);
    return this.#blocking.send(command);
  }

  pubSub(sharded: boolean): PubSub {
    if (this.#closed) throw this.#closed;
    let pubSub = this.#pubSubs.get(sharded);
    if (!pubSub || pubSub.socket.replaceable) {
      pubSub = new PubSub(this.copy, this.timeout, sharded);
      this.#pubSubs.set(sharded, pubSub);
    }
    return pubSub;
  }

  close(reason: Error): void {
    this.#closed = reason;
    this.#blocking?.destroy(reason);
    for (const socket of this.#sockets()) socket.destroy(reason);
  }

  #sockets(): RedisSocket[] {
    const sockets = Array.from(this.#pubSubs.values(), ({ socket }) => socket);
    return this.#commands ? [this.#commands, ...sockets] : sockets;
  }
}
