import { setTimeout } from '../../threads/clock.js';
import { type Child, hasExited, send } from '../child.js';
import { findOwnChild, hasProc, readProcess } from './processes.js';

const POLL_MS = 20;

/**
 * A child that has no session of its own, and the descendants that it has right now. It is for a stop that must reach
 * the program behind a shell even without `killTree`. Only Linux can tell who they are.
 */
export class Descendants {
  private constructor(
    private readonly child: Child,
    private pids: number[],
    private readonly onGone: () => void,
  ) {
    this.poll();
  }

  /** Gives `undefined` if the child has none, or they cannot be found. */
  static of(child: Child, onGone: () => void): Descendants | undefined {
    try {
      const pids = hasProc() ? findOwnChild(child.pid as number).map(({ pid }) => pid) : [];
      return pids.length > 1 ? new Descendants(child, pids, onGone) : undefined;
    } catch {
      return undefined;
    }
  }

  stop(signal: NodeJS.Signals): void {
    // They get it one by one. Meanwhile none may run, or it could take its neighbour's death for the end of its input.
    for (const each of ['SIGSTOP', signal, 'SIGCONT'] as const) for (const pid of this.pids) send(pid, each);
  }

  kill(signal: NodeJS.Signals): void {
    this.stop(signal);
  }

  /** An id is forgotten as soon as its process is dead, before the system can give it to another. */
  private readonly poll = (): void => {
    this.pids = this.pids.filter(isAlive);
    if (this.pids.length === 0 && hasExited(this.child)) this.onGone();
    else setTimeout(this.poll, POLL_MS).unref();
  };
}

function isAlive(pid: number): boolean {
  try {
    return readProcess(pid)?.alive ?? false;
  } catch {
    return send(pid, 0);
  }
}
