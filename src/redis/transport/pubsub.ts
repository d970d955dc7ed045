import { ignore } from '../../sources/foreign.js';
import { clearTimeout, setInterval } from '../../threads/clock.js';
import type { CopyClient } from '../clients/copy.js';
import { RedisSocket } from './socket.js';

/** A subscriber sends nothing, so without a ping it would never learn that its connection has gone dead. */
const PING_MS = 2000;

export interface ChannelListener {
  message(message: Buffer): void;
  /** The connection has ended, and the subscription with it. */
  dropped(): void;
}

interface SubscribedChannel {
  readonly listeners: Set<ChannelListener>;
  /** The last request about the channel. The clients lose track of a channel if two overlap. */
  request: Promise<unknown>;
}

/** One connection in subscriber mode. It subscribes to each channel once, however many listen to it. */
export class PubSub {
  readonly socket: RedisSocket;
  readonly #channels = new Map<string, SubscribedChannel>();

  constructor(
    copy: CopyClient,
    timeout: number,
    private readonly sharded: boolean,
  ) {
    this.socket = new RedisSocket(copy, timeout, {
      onMessage: (name, message) => {
        for (const listener of this.#channels.get(name)?.listeners ?? []) listener.message(message);
      },
      onEnd: () => {
        clearTimeout(pings);
        const listeners = [...this.#channels.values()].flatMap((channel) => [...channel.listeners]);
        this.#channels.clear();
        for (const listener of listeners) listener.dropped();
      },
    });
    const pings = setInterval(() => {
      if (this.#channels.size > 0 && this.socket.silence === 0) this.socket.send(['PING']).catch(ignore);
    }, PING_MS).unref();
  }

  /** Once it resolves, `listener` misses no message until it is dropped. Call `unsubscribe` also if it rejects. */
  subscribe(name: string, listener: ChannelListener): Promise<unknown> {
    const channel = this.#channels.get(name) ?? { listeners: new Set(), request: Promise.resolve() };
    this.#channels.set(name, channel);
    if (channel.listeners.size === 0) {
      channel.request = channel.request.then(() =>
        this.socket.call(this.sharded ? 'SSUBSCRIBE' : 'SUBSCRIBE', (client) =>
          client.subscribe(name, this.sharded),
        ),
      );
    }
    channel.listeners.add(listener);
    return channel.request;
  }

  unsubscribe(name: string, listener: ChannelListener): void {
    const channel = this.#channels.get(name);
    if (!channel?.listeners.delete(listener) || channel.listeners.size > 0) return;
    const request: Promise<unknown> = channel.request
      .then(() => this.#cancel(name), ignore)
      .then(() => channel.request === request && this.#channels.delete(name));
    channel.request = request;
  }

  async #cancel(name: string): Promise<void> {
    try {
      await this.socket.call('UNSUBSCRIBE', (client) => client.unsubscribe(name, this.sharded));
    } catch {
      // The client may still count the channel as subscribed, and would then skip the next request for it.
      this.socket.destroy(new Error('A subscription could not be cancelled.'));
    }
  }
}
