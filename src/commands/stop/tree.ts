import { clearTimeout, now, setTimeout } from '../../threads/clock.js';
import { IS_WINDOWS } from '../../windows/environment.js';
import { type Child, hasExited, send, sendSignal } from '../child.js';
import type { StopOptions } from '../options.js';
import { type GuardedTree, guard, unguard } from './exit-guard.js';
import { findDescendants, hasProc, type ProcessEntry, readProcess, scanAll } from './processes.js';

/** Whether a command with `killTree` is spawned `detached`, which makes it lead a session and a process group. */
export const LEADS_SESSION: boolean = !IS_WINDOWS;

const MAX_POLL_MS = 50;

/**
 * A command and its descendants: on Linux its session and those that descendants have made, and on other Unix
 * systems its process group. The system gives the id of either to nobody else while it has a member. So each is
 * watched, and forgotten once it is empty, or a stranger might be signalled.
 */
export class ProcessTree implements GuardedTree {
  /** It has been sent its `killSignal`. */
  isStopping = false;
  /** When it was last passed a Ctrl-C. */
  interruptedAt = -Infinity;

  private readonly pid: number;
  private readonly usesProc = hasProc();
  /** For each session, one living member. While that lives, the others need not be looked for. */
  private sessions = new Map<number, number>();
  /** Every process that the last search found. The next one starts from them. */
  private members: number[] = [];
  /** A signal that is still to be sent to any group that has not had it. */
  private owed: { signal: NodeJS.Signals; sentTo: Set<number> } | undefined;
  private timer: NodeJS.Timeout | undefined;
  private pollMs = MAX_POLL_MS;

  /** @param onGone Called once, when no process is left. */
  constructor(
    private readonly child: Child,
    readonly options: StopOptions,
    private readonly onGone: () => void,
  ) {
    this.pid = child.pid as number;
    if (LEADS_SESSION) this.sessions.set(this.pid, this.pid);
    guard(this);
    child.on('exit', this.poll);
  }

  /** This needs no turn of the event loop. */
  isRunning(): boolean {
    if (!this.looksUnchanged()) this.update();
    return this.sessions.size > 0;
  }

  stop(signal: NodeJS.Signals): void {
    // A program that answers Ctrl-C by stopping its commands must not send them that Ctrl-C twice.
    const hasIt = signal === 'SIGINT' && now() - this.interruptedAt < this.options.killGrace;
    this.isStopping = true;
    if (!hasIt) this.kill(signal);
  }

  kill(signal: NodeJS.Signals): void {
    // Windows has no groups, and a stand-in's id is no process's.
    if (!LEADS_SESSION || !send(-this.pid, 0)) sendSignal(this.child, signal);
    this.owed = { signal, sentTo: new Set() };
    this.update();
    this.pollMs = 1;
    this.pollLater();
  }

  private readonly poll = (): void => {
    if (this.isRunning() || !hasExited(this.child)) this.pollLater();
    else if (unguard(this)) this.onGone();
  };

  private pollLater(): void {
    clearTimeout(this.timer);
    // The command's own exit needs no polling.
    if (!hasExited(this.child) && this.sessions.size <= 1 && !this.owed) return;
    this.timer = setTimeout(this.poll, this.pollMs).unref();
    this.pollMs = Math.min(2 * this.pollMs, MAX_POLL_MS);
  }

  private looksUnchanged(): boolean {
    if (!this.usesProc || this.owed) return false;
    try {
      return [...this.sessions].every(([session, pid]) => {
        const member = readProcess(pid);
        return member?.alive && member.session === session && !this.isStranger(pid);
      });
    } catch {
      return false;
    }
  }

  /** Finds out who is left, and sends them the signal that they are owed. */
  private update(): void {
    if (this.isStranger(this.pid)) this.sessions.delete(this.pid);
    const members = this.usesProc ? this.findMembers() : undefined;
    if (members) {
      this.members = members.map(({ pid }) => pid);
      this.sessions = new Map();
      for (const { session, pid } of members)
        if (!this.sessions.has(session)) this.sessions.set(session, pid);
    } else if (!this.usesProc && !send(-this.pid, 0)) {
      this.sessions.clear();
    }

    const { owed } = this;
    if (!owed) return;
    // A session's id is also that of its first group. Parents come first, or one might see its child die and go on.
    for (const group of [...this.sessions.keys(), ...(members ?? []).map(({ group }) => group)]) {
      // To `kill`, the groups 0 and 1 mean this process's own group, and everybody.
      if (group <= 1 || owed.sentTo.has(group)) continue;
      owed.sentTo.add(group);
      send(-group, owed.signal);
    }
    // What a command starts in order to clean up is left alone, until the time for that is over.
    if ((members || !this.usesProc) && owed.signal !== 'SIGKILL') this.owed = undefined;
  }

  /** The living processes of the tree, or `undefined` if that cannot be found out just now. */
  private findMembers(): ProcessEntry[] | undefined {
    if (this.sessions.size === 0) return [];
    const sessions = new Set(this.sessions.keys());
    try {
      let found = findDescendants(sessions, [this.pid, ...this.members]);
      // That misses a member whose parent has become a daemon. While stopping, dead members that nobody has
      // collected yet are the usual reason why the group is not empty.
      const isExplained = found.some(({ alive }) => alive || this.isStopping);
      if (!isExplained && send(-this.pid, 0)) found = scanAll(sessions);
      // /proc can be set to hide a process, such as one that is setuid. Its group can still be signalled.
      if (found.length === 0 && send(-this.pid, 0)) return undefined;
      return found.filter(({ alive }) => alive);
    } catch {
      return undefined;
    }
  }

  /** Once the command is gone, a process with its id is a stranger, and so is that process's session. */
  private isStranger(pid: number): boolean {
    return pid === this.pid && hasExited(this.child) && exists(pid);
  }
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}
