import type { Bell, Listening } from '../../threads/bell.js';
import { defer } from '../../threads/clock.js';
import type { Hold } from '../state/holds.js';

/**
 * Tells a reader that has no call pending, such as a paused `Readable`, that its hold is gone: closed in this
 * thread, or revoked from any. It keeps neither the reader nor the thread alive.
 */
export class Watcher {
  private readonly watched = new Map<Hold, WeakRef<() => void>>();
  private listening: Listening | undefined;

  constructor(private readonly revoked: Bell) {}

  /** Calls `onGone` once, never synchronously. The caller has to keep it from being collected. */
  add(hold: Hold, onGone: () => void): void {
    this.watched.set(hold, new WeakRef(onGone));
    this.listening ??= this.revoked.listen(this.revoked.arm(), this.check);
    if (!hold.slot.intact) this.tell(hold);
  }

  tell(hold: Hold): void {
    const onGone = this.watched.get(hold)?.deref();
    if (onGone) defer(onGone);
    if (!this.watched.delete(hold) || this.watched.size > 0 || !this.listening) return;
    this.revoked.unlisten(this.listening);
    this.listening = undefined;
    // A wait on shared memory cannot be cancelled, and would keep that memory until the next ring.
    this.revoked.ringAlways();
  }

  private readonly check = (): void => {
    this.listening = this.revoked.listen(this.revoked.arm(), this.check);
    for (const hold of this.watched.keys()) if (!hold.slot.intact) this.tell(hold);
  };
}
