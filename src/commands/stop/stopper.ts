import { clearTimeout, setTimeout } from '../../threads/clock.js';
import { MAX_DELAY } from '../../threads/lifetime.js';
import { type Child, hasExited, sendSignal } from '../child.js';
import type { StopOptions } from '../options.js';
import { Descendants } from './descendants.js';
import { ProcessTree } from './tree.js';

/** How long a process may take to die of SIGKILL. After that it is out of reach: another user's, say. */
export const GIVE_UP_MS = 5000;

export interface StopEvents {
  /** The child has exited, and with `killTree` so have its descendants. They need not have been stopped. */
  onGone(): void;
  /** `killGrace` is over, and SIGKILL has been sent. */
  onKill(): void;
  onGiveUp(): void;
}

/** Stops a child, or its tree: first with `killSignal`, and after `killGrace` with SIGKILL. */
export class Stopper {
  started = false;
  gone: boolean;
  private tree: ProcessTree | Descendants | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly child: Child,
    private readonly options: StopOptions,
    killTree: boolean,
    private readonly events: StopEvents,
  ) {
    this.gone = hasExited(child);
    if (killTree) this.tree = new ProcessTree(child, options, this.onGone);
    else child.on('exit', () => this.tree || this.onGone());
  }

  /** Has the stop reach the child's descendants even without `killTree`, where they can be found. */
  includeDescendants(): void {
    if (!this.started && !this.gone) this.tree ??= Descendants.of(this.child, this.onGone);
  }

  start(): void {
    if (this.started) return;
    this.started = true;
    if (this.gone) return;
    const { killSignal, killGrace } = this.options;
    // First, as a stand-in may exit from inside its `kill`.
    if (killGrace <= MAX_DELAY) this.timer = setTimeout(this.kill, killGrace);
    if (this.tree) this.tree.stop(killSignal);
    else sendSignal(this.child, killSignal);
  }

  private readonly kill = (): void => {
    this.timer = setTimeout(() => {
      this.child.unref?.();
      this.events.onGiveUp();
    }, GIVE_UP_MS).unref();
    if (this.tree) this.tree.kill('SIGKILL');
    else sendSignal(this.child, 'SIGKILL');
    this.events.onKill();
  };

  private readonly onGone = (): void => {
    this.gone = true;
    clearTimeout(this.timer);
    this.events.onGone();
  };
}
