import { onAbort } from '../threads/abort.js';
import { clearTimeout, setTimeout } from '../threads/clock.js';
import { ENTRY_BYTES, parseMessage, type RedisEntry } from './entry.js';
import type { StoredState, StreamKeys } from './keys.js';

import type { RedisMaster } from './transport/master.js';
import type { ChannelListener } from './transport/pubsub.js';
import { isRefusal } from './transport/replies.js';

/** What a message counts for beside its bytes, so that empty ones cannot pile up either. */
const MESSAGE_OVERHEAD = 256;

let subscriptions = 0;

/**
 * How often a publisher renews its lease, and a waiting reader asks whether it has lapsed. Under a long lease they ask
 * sooner, to notice what no message announces, such as an expired key. All together do that 100 times a second at most.
 */
function checkInterval(lease: number): number {
  return Math.min(Math.ceil(lease / 3), Math.max(5000, 10 * subscriptions));
}

/**
 * Waits for the writes to one key of a stream, by the messages that the script publishes. Redis keeps no message,
 * so they only save asking. Whenever one may have been missed, the caller is told to ask for the stream's state.
 *
 * It subscribes when it is first waited on, and leaves again once its caller has fallen behind or stopped. Where
 * the publisher announces nothing, or the ACL forbids subscribing, it waits by `XREAD` instead.
 */
export class StreamTail {
  #hasChannel: boolean;

  #subscription: { master?: RedisMaster; readonly cancel: AbortController } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #entries: RedisEntry[] = [];
  #bytes = 0;
  /** It is time to ask for the state. */
  #due = false;
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;

  constructor(
    private readonly keys: StreamKeys,
    private readonly key: 'data' | 'abort',
    private readonly stream: StoredState,
    private readonly signal: AbortSignal,
  ) {
    this.#hasChannel = stream.notify !== '';
  }

  /**
   * The entries that were announced since the last call. If it gives none, ask for the stream's state: it does so
   * once it has subscribed, after any trouble, and at every `checkInterval`.
   *
   * @param offset How far the caller knows the key.
   */
  async next(offset: number): Promise<RedisEntry[]> {
    if (!this.#hasChannel)
      return this.keys.waitForEntries(this.key, offset, checkInterval(this.stream.lease), this.signal);
    this.signal.throwIfAborted();
    const master = this.#subscription?.master;
    if (master && master !== this.keys.router.masterOf(this.keys.slot)) this.close();
    if (this.#entries.length === 0 && !this.#due && !this.#failure) {
      if (!this.#subscription) this.#subscribe();
      this.#timer?.ref();
      await new Promise<void>((resolve) => (this.#wake = resolve));
      this.signal.throwIfAborted();
    }
    if (this.#failure) throw this.#failure.error;
    const entries = this.#entries;
    if (entries.length === 0) this.#due = false;
    this.#entries = [];
    this.#bytes = 0;
    return entries;
  }

  /** Unsubscribes, and ends the wait. A later `next` subscribes again. */
  close(): void {
    clearTimeout(this.#timer);
    this.#subscription?.cancel.abort();
    this.#subscription = undefined;
    this.#askForState();
  }

  #subscribe(): void {
    const { keys, stream } = this;
    const cancel = new AbortController();
    const subscription: { master?: RedisMaster; cancel: AbortController } = { cancel };
    this.#subscription = subscription;
    // It runs while subscribing is retried too, because a publisher renews its lease by it.
    this.#startTimer();
    subscriptions++;
    const stopListening = onAbort(this.signal, () => this.close());
    onAbort(cancel.signal, () => {
      subscriptions--;
      stopListening();
    });

    const channel = keys.channel(this.key, stream.id);
    const attempt = async (master: RedisMaster): Promise<void> => {
      cancel.signal.throwIfAborted();
      const pubSub = master.pubSub(stream.notify === 'SPUBLISH');
      const listener: ChannelListener = {
        message: (message) => this.#receive(message),
        dropped: () => subscription.master && this.close(),
      };
      const leave = (): void => pubSub.unsubscribe(channel, listener);
      const forget = onAbort(cancel.signal, leave);
      try {
        await pubSub.subscribe(channel, listener);
        if (!pubSub.socket.alive) throw new Error('The connection was closed.');
      } catch (error) {
        forget();
        leave();
        throw error;
      }
      subscription.master = master;
      this.#askForState();
    };
    keys.router.run(keys.slot, attempt, cancel.signal).catch((error) => {
      if (cancel.signal.aborted) return;
      if (isRefusal(error)) this.#hasChannel = false;
      else this.#failure = { error };
      this.close();
    });
  }

  #tick(): void {
    // A reader that was dropped halfway never closes this. Nobody has come for the last tick, so it may be one.
    if (this.#due) {
      this.close();
    } else {
      this.#startTimer();
      this.#askForState();
    }
  }

  #startTimer(): void {
    this.#timer = setTimeout(() => this.#tick(), checkInterval(this.stream.lease));
  }

  #receive(message: Buffer): void {
    const entry = parseMessage(message, this.stream.id);
    if (!entry) return;
    this.#entries.push(entry);
    this.#bytes += message.length + MESSAGE_OVERHEAD;
    if (this.#bytes > 2 * ENTRY_BYTES) this.close();
    else this.#resume();
  }

  #askForState(): void {
    this.#due = true;
    this.#resume();
  }

  #resume(): void {
    this.#timer?.unref();
    this.#wake?.();
    this.#wake = undefined;
  }
}
