import { quietly } from '../../sources/foreign.js';
import { now, setTimeout } from '../../threads/clock.js';
import { type Child, hasExited, send } from '../child.js';
import { findFamilies, hasProc, type ProcessEntry, readProcess } from './processes.js';

const POLL_MS = 20;
const MAX_SUSPEND_MS = 500;

/**
 * A child that has no session of its own, and the descendants that it has when it is signalled. It is for a stop that must reach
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

  /** Gives `undefined` where they cannot be found, and for a stand-in. */
  static of(child: Child, onGone: () => void): Descendants | undefined {
    const pid = child.pid as number;
    try {
      const isOurs = hasProc() && readProcess(pid)?.parent === process.pid;
      return isOurs ? new Descendants(child, [pid], onGone) : undefined;
    } catch {
      return undefined;
    }
  }

  stop(signal: NodeJS.Signals): void {
    // They get it one by one. Meanwhile none may run, or it could take its neighbour's death for the end of its input.
    quietly(() => {
      // A shell blocks signals just before it forks, and would then make a child that gets none.
      for (
        let tries = 1;
        this.suspendAll().some(({ blocksSignals }) => blocksSignals) && tries < 5;
        tries++
      ) {
        for (const pid of this.pids) send(pid, 'SIGCONT');
        sleep(tries);
      }
    });
    for (const each of [signal, 'SIGCONT'] as const) for (const pid of this.pids) send(pid, each);
  }

  kill(signal: NodeJS.Signals): void {
    this.stop(signal);
  }

  /** One that has not stopped yet may still fork, so the list is whole only when it is made of stopped ones. */
  private suspendAll(): ProcessEntry[] {
    let found: ProcessEntry[] = [];
    const suspended = new Set<number>();
    for (let calm = 0, deadline = now() + MAX_SUSPEND_MS; calm < 2 && now() < deadline; ) {
      found = findFamilies(this.pids).filter(({ alive }) => alive);
      this.pids = found.map(({ pid }) => pid);
      // After `vfork`, a parent takes no signal until its child has gone on.
      const isStill = ({ pid, state }: ProcessEntry): boolean =>
        /t/i.test(state) || (state === 'D' && found.some(({ parent }) => parent === pid));
      calm = found.every((entry) => suspended.has(entry.pid) && isStill(entry)) ? calm + 1 : 0;
      for (const pid of this.pids) if (!suspended.has(pid) && suspended.add(pid)) send(pid, 'SIGSTOP');
      if (calm === 0) sleep(1);
    }
    return found;
  }

  /** An id is forgotten as soon as its process is dead, before the system can give it to another. */
  private readonly poll = (): void => {
    this.pids = this.pids.filter(isAlive);
    if (this.pids.length === 0 && hasExited(this.child)) this.onGone();
    else setTimeout(this.poll, POLL_MS).unref();
  };
}

function sleep(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

function isAlive(pid: number): boolean {
  try {
    return readProcess(pid)?.alive ?? false;
  } catch {
    return send(pid, 0);
  }
}
