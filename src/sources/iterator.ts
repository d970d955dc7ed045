import { misuse } from '../checks.js';
import { defer } from '../threads/clock.js';
import { Backlog } from './backlog.js';
import type { Feed, FeedHost } from './feed.js';
import { isThenable, quietly } from './foreign.js';

interface Step {
  done?: boolean;
  value?: unknown;
}

/** An iterator, sync or async from one call to the next. */
export interface Steps {
  next(): Step | PromiseLike<Step>;
  stop?(reason: Error): unknown;
}

/** Calls `next()` once for each pull. If that gives no promise, the same pull returns the chunk. */
export class IteratorFeed implements Feed {
  private readonly backlog = new Backlog();
  private state: 'idle' | 'calling' | 'awaiting' = 'idle';

  constructor(
    private readonly steps: Steps,
    private readonly host: FeedHost,
    readonly stable: boolean,
  ) {}

  pull(): Uint8Array | null | undefined {
    const { backlog } = this;
    if (this.state === 'idle' && backlog.empty) this.ask();
    return backlog.take();
  }

  cancel(reason: Error): void {
    const running = !this.backlog.finished;
    this.backlog.discard(reason);
    if (!running) return;
    // A generator may close its own catcher, and `return()` throws while the generator is running.
    if (this.state === 'calling') defer(() => this.stop(reason));
    else this.stop(reason);
  }

  private ask(): void {
    this.state = 'calling';
    try {
      const step = this.steps.next();
      if (isThenable(step)) {
        this.state = 'awaiting';
        Promise.resolve(step).then(this.onStep, this.onFailure);
      } else {
        this.accept(step);
      }
    } catch (error) {
      this.backlog.fail(error);
    }
  }

  private accept(step: Step): void {
    this.state = 'idle';
    if (typeof step !== 'object' || step === null) {
      this.backlog.fail(new TypeError(misuse("The result of the source's next()", '{ done, value }', step)));
    } else if (step.done) {
      this.backlog.end();
    } else {
      const refusal = this.backlog.add(step.value);
      if (refusal) this.stop(refusal);
    }
  }

  private stop(reason: Error): void {
    quietly(() => this.steps.stop?.(reason));
  }

  private readonly onStep = (step: Step): void => {
    this.accept(step);
    this.host.ready();
  };

  private readonly onFailure = (error: unknown): void => {
    this.backlog.fail(error);
    this.host.ready();
  };
}

export function iterableSteps(iterable: Iterable<unknown> | AsyncIterable<unknown>): Steps {
  const iterator =
    Symbol.asyncIterator in iterable ? iterable[Symbol.asyncIterator]() : iterable[Symbol.iterator]();
  return { next: () => iterator.next(), stop: () => iterator.return?.() };
}
