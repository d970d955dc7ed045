import { now } from '../../threads/clock.js';
import { isConnectionError } from './replies.js';

const LIMIT = { least: 16 * 1024, first: 64 * 1024, most: 4 * 1024 * 1024 };

/**
 * Limits the bytes that are on their way over one connection in one direction. A lease's renewal waits behind
 * them, so there may be only as many as the link carries in a short time. As in TCP, the limit starts low, grows
 * while replies are quick, and shrinks when one is slow.
 */
export class Throttle {
  readonly #queue = new Set<{ wanted: number; start(bytes: number): void; fail(error: unknown): void }>();
  #limit = LIMIT.first;
  #inFlight = 0;

  /** @param slowMs A reply that takes longer is slow. */
  constructor(private readonly slowMs: number) {}

  /** Calls `transfer` in its turn, with how many of the `wanted` bytes it may move. */
  run<T>(wanted: number, transfer: (bytes: number) => Promise<T>): Promise<T> {
    return new Promise((resolve, fail) => {
      this.#queue.add({ wanted, fail, start: (bytes) => resolve(this.#measure(wanted, bytes, transfer)) });
      this.#admit();
    });
  }

  #admit(): void {
    for (const next of this.#queue) {
      const bytes = Math.min(next.wanted, this.#limit);
      if (this.#inFlight + bytes > this.#limit) return;
      this.#queue.delete(next);
      this.#inFlight += bytes;
      next.start(bytes);
    }
  }

  async #measure<T>(wanted: number, bytes: number, transfer: (bytes: number) => Promise<T>): Promise<T> {
    const startedAt = now();
    try {
      const result = await transfer(bytes);
      const took = now() - startedAt;
      // A quick reply says nothing of the link unless the limit was holding something back.
      const limited = bytes < wanted || this.#queue.size > 0;
      if (took > this.slowMs) this.#limit = Math.max(LIMIT.least, Math.floor(this.#limit / 2));
      else if (limited && took < this.slowMs / 2) this.#limit = Math.min(LIMIT.most, this.#limit + bytes);
      return result;
    } catch (error) {
      this.#limit = Math.min(this.#limit, LIMIT.first);
      // Otherwise each would find out in its turn, and wait for a silent server as long again.
      if (isConnectionError(error)) {
        for (const waiting of this.#queue) waiting.fail(error);
        this.#queue.clear();
      }
      throw error;
    } finally {
      this.#inFlight -= bytes;
      this.#admit();
    }
  }
}
