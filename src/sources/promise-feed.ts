import type { Feed, FeedHost, PreparedSource } from './feed.js';
import { ignore } from './foreign.js';

/** Waits for a source, and takes it over as soon as it arrives, so that none of its events is missed. */
export class PromiseFeed implements Feed {
  private feed: Feed | undefined;
  private failure: { error: unknown } | undefined;
  private cancelled: Error | undefined;

  constructor(promise: PromiseLike<unknown>, prepare: (source: unknown) => PreparedSource, host: FeedHost) {
    const arrive = (source: unknown): void => {
      const { open, eager } = prepare(source);
      if (this.cancelled) {
        open({ ready: ignore, space: () => host.space() }).cancel(this.cancelled);
        return;
      }
      this.feed = open(host);
      if (eager) host.loadInBackground?.();
    };
    const fail = (error: unknown): void => {
      this.failure = { error };
    };
    Promise.resolve(promise)
      .then(arrive)
      .catch(fail)
      .then(() => this.cancelled ?? host.ready());
  }

  get stable(): boolean {
    return this.feed?.stable ?? false;
  }

  get skipToEnd(): (() => void) | undefined {
    return this.feed?.skipToEnd?.bind(this.feed);
  }

  pull(): Uint8Array | null | undefined {
    if (this.failure) throw this.failure.error;
    return this.feed?.pull();
  }

  cancel(reason: Error): void {
    this.cancelled = reason;
    this.feed?.cancel(reason);
  }
}
