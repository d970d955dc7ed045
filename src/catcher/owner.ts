import { isMainThread } from 'node:worker_threads';
import { CatcherError, closedError, toFailure } from '../errors.js';
import { onAbort } from '../threads/abort.js';
import { Bell } from '../threads/bell.js';
import { keepAlive, letExit, onAbandoned, onThreadExit } from '../threads/lifetime.js';
import { stateOf } from '../transforms/transform.js';
import type { Core, CoreMemory } from './core.js';
import { finalizeAtEnd } from './finalize.js';
import type { Settings } from './options.js';
import { SharedState } from './shared-state.js';
import type { Supply } from './supply.js';

interface Files {
  close(): void;
}

/**
 * The duties of the thread that has the source: it answers demand from every thread, stays alive while others
 * depend on it, and cleans up at the end.
 */
export class Owner {
  /** Wakes this thread's readers, which need no atomics and no trip through the event loop. */
  readonly readers: Bell;
  private readonly supply: Supply;
  private readonly untilSealed: Array<() => void> = [];
  private dismissFileCleanUp: (() => void) | undefined;
  private stopped = false;
  private anchored = false;

  /** @param follows Readers wait for another process, which keeps this thread alive. */
  constructor(
    private readonly core: Core,
    private readonly settings: Settings,
    private readonly files: Files | undefined,
    makeSupply: (owner: Owner) => Supply,
    follows = false,
  ) {
    this.readers = Bell.local(follows);
    this.supply = makeSupply(this);
    core.owner = this;
    if (files) this.dismissFileCleanUp = onAbandoned(core, files.close.bind(files));
    core.chores.listen(core.chores.arm(), this.serve);
    if (core.policy.readAhead === Infinity || core.index.sealed) core.chores.ring();
    const { signal } = settings;
    if (signal?.aborted) core.abort(toFailure(signal.reason));
    else if (signal) this.untilSealed.push(onAbort(signal, () => core.abort(toFailure(signal.reason))));
  }

  state(): unknown {
    return this.settings.transform && stateOf(this.settings.transform);
  }

  /** Does what can be done for readers and the writer. With `now`, a sync call is waiting. */
  step(now: boolean): void {
    const { index } = this.core;
    if (!index.sealed) this.supply.step(now);
    if (index.sealed && !this.stopped) this.stop();
    this.updateAnchor();
  }

  /** Brings what `length`, `oldest` and `stats()` report up to date. */
  refresh(): void {
    this.supply.refresh();
  }

  tidy(): void {
    if (!this.core.closed) this.supply.tidy();
  }

  /** Blocks a reader of this thread, and meanwhile does the work that the event loop would. */
  sleepForData(ticket: number, timeout: number): void {
    const choresTicket = this.core.chores.arm();
    this.step(true);
    if (!this.readers.hasRung(ticket)) this.sleepForChores(choresTicket, timeout, true);
  }

  sleepForChores(ticket: number, timeout: number, reading = false): void {
    const { chores, memory } = this.core;
    if (chores.hasRung(ticket)) return;
    const limit = Math.min(timeout, this.supply.patience(reading));
    if (memory) chores.sleep(ticket, limit);
    else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, limit);
  }

  share(): CoreMemory {
    const { core } = this;
    const memory = core.share(this.settings.transform !== undefined);
    // Other threads may read the files for as long as they like, so only `close()` closes them now.
    this.dismissFileCleanUp?.();
    if (core.index.sealed) this.shareState();
    else if (!isMainThread) this.untilSealed.push(onThreadExit(() => this.abandon()));
    this.updateAnchor();
    return memory;
  }

  /** Other threads can see the state as soon as they see the end. */
  shareState(): void {
    const state = this.core.memory?.state;
    if (state) new SharedState(state).write(() => this.state());
  }

  abort(failure: Error): void {
    if (!this.core.index.sealed) this.shareState();
    this.core.seal(failure);
    this.step(false);
  }

  close(): void {
    const { core } = this;
    if (core.closed) return;
    core.close();
    this.abort(closedError('catcher'));
    // Reads in flight in other threads find their bytes gone before a descriptor is closed under them.
    core.store.drop();
    core.store.discard(Infinity);
    this.dismissFileCleanUp?.();
    this.files?.close();
    this.updateAnchor();
  }

  updateAnchor(): void {
    const { core, supply } = this;
    if (!core.memory) return;
    const hasFiles = (core.store.files?.size ?? 0) > 0;
    const serves = !isMainThread && (hasFiles || (supply.servesDemand && !this.stopped));
    const wanted = serves || supply.waitsForRoom;
    if (wanted === this.anchored) return;
    this.anchored = wanted;
    if (wanted) keepAlive();
    else letExit();
  }

  private readonly serve = (): void => {
    const { core } = this;
    const ticket = core.chores.arm();
    if (core.holds.takeTidyRequest()) this.tidy();
    if (core.takeRelayRequest()) this.readers.ring();
    this.step(false);
    // After the end, what is left to do is to give back the ordinary memory and the disk that readers pass.
    const givesBack = core.policy.retain === 'unread' && (!core.memory || (core.store.files?.size ?? 0) > 0);
    if (!this.stopped || (givesBack && !core.closed)) core.chores.listen(ticket, this.serve);
  };

  private stop(): void {
    const { core, settings } = this;
    this.stopped = true;
    this.supply.stop();
    this.shareState();
    for (const dismiss of this.untilSealed.splice(0)) dismiss();
    this.readers.ring();
    if (settings.finalize && !core.outcome.failure) finalizeAtEnd(core, settings.finalize === 'inline');
  }

  private abandon(): void {
    const message =
      'The thread that owned the source stopped before the end, so what was read is incomplete. ' +
      'Keep it running until the stream has ended.';
    this.abort(new CatcherError('ERR_SOURCE_FAILED', message));
  }
}
