import type { Feed } from './feed.js';

/** Hands the filler one write at a time. When the filler asks for the next, the last one is done. */
export class WriterFeed implements Feed {
  readonly stable = false;
  /** The filler has asked for more, and got nothing. */
  idle = true;
  /** Called when it becomes idle after a write that could not finish at once. */
  onIdle: (() => void) | undefined;
  private next: Uint8Array | null | undefined;

  give(next: Uint8Array | null): void {
    this.next = next;
    this.idle = false;
  }

  pull(): Uint8Array | null | undefined {
    const { next, onIdle } = this;
    this.next = undefined;
    if (next === undefined) {
      this.idle = true;
      this.onIdle = undefined;
      onIdle?.();
    }
    return next;
  }

  cancel(): void {
    this.next = undefined;
  }
}
