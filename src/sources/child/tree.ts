import { type ChildProcess, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { clearTimeout, setImmediate, setTimeout } from '../../threads/clock.js';
import { onThreadExit } from '../../threads/lifetime.js';
import { quietly } from '../foreign.js';
import { hasExited } from './shapes.js';

const POLL_MS = 50;
/** The signals that end this process without an 'exit' event, and that people send to stop it. */
const FATAL_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'];

const IS_WINDOWS = process.platform === 'win32';

/** Whether a tree's command must be spawned `detached`, which makes it lead a session and a process group. */
export const LEADS_GROUP: boolean = !IS_WINDOWS;

const living = new Set<ProcessTree>();

/**
 * A command and its descendants, known by their process groups. The system gives a group's id to nobody else while
 * the group has a member, so a group is forgotten as soon as it is seen to be empty.
 */
export class ProcessTree {
  private readonly pid: number;
  private readonly groups = new Set<number>();
  private readonly dismissExit = onThreadExit(() => this.kill('SIGKILL'));
  private timer: NodeJS.Timeout | undefined;
  private onGone: (() => void) | undefined;

  constructor(private readonly child: ChildProcess) {
    this.pid = child.pid as number;
    if (LEADS_GROUP) this.groups.add(this.pid);
    if (living.add(this).size === 1) watchSignals('prependListener');
    child.on('exit', this.poll);
  }

  kill(signal: NodeJS.Signals): void {
    if (IS_WINDOWS && !hasExited(this.child)) {
      spawnSync('taskkill', ['/pid', `${this.pid}`, '/t', '/f'], { stdio: 'ignore', windowsHide: true });
    }
    this.forgetEmptyGroups();
    if (this.groups.size > 0) this.findGroups();
    for (const group of this.groups) quietly(() => process.kill(-group, signal));
  }

  /** Calls `onGone` once no process is left, which may be at once. */
  whenGone(onGone: () => void): void {
    this.onGone = onGone;
    if (hasExited(this.child)) this.poll();
  }

  private readonly poll = (): void => {
    clearTimeout(this.timer);
    this.forgetEmptyGroups();
    if (this.groups.size > 0) {
      this.timer = setTimeout(this.poll, POLL_MS).unref();
      return;
    }
    this.dismissExit();
    if (living.delete(this) && living.size === 0) watchSignals('off');
    this.onGone?.();
  };

  private forgetEmptyGroups(): void {
    for (const group of this.groups) if (!exists(-group)) this.groups.delete(group);
    // The command is gone, so a process with its id is a stranger, and so is that process's group.
    if (hasExited(this.child) && exists(this.pid)) this.groups.delete(this.pid);
  }

  /** Adds the groups that descendants have made for themselves, as `timeout` and a `detached` child do. */
  private findGroups(): void {
    const { groups } = this;
    const processes = listProcesses();
    const members = new Set<number>();
    for (let before = -1; before < members.size; ) {
      before = members.size;
      for (const { pid, parent, group, session } of processes) {
        if (!groups.has(group) && !groups.has(session) && !members.has(parent)) continue;
        members.add(pid);
        groups.add(group);
      }
    }
  }
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** Empty where there is no `/proc` of this process's own. */
function listProcesses(): Array<{ pid: number; parent: number; group: number; session: number }> {
  const processes: ReturnType<typeof listProcesses> = [];
  quietly(() => {
    // In a container, it may be one that numbers processes differently.
    if (Number.parseInt(readFileSync('/proc/self/stat', 'latin1'), 10) !== process.pid) return;
    for (const pid of readdirSync('/proc').map(Number).filter(Boolean)) {
      quietly(() => {
        const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
        // The fields follow the program's name, which may hold any character.
        const [, parent, group, session] = stat
          .slice(stat.lastIndexOf(')') + 2)
          .split(' ', 4)
          .map(Number);
        if (group > 1) processes.push({ pid, parent, group, session });
      });
    }
  });
  return processes;
}

function watchSignals(method: 'prependListener' | 'off'): void {
  if (!isMainThread || !LEADS_GROUP) return;
  for (const signal of FATAL_SIGNALS) (process as NodeJS.EventEmitter)[method](signal, onSignal);
}

/** Listening turns off the signal's default, so this does what would have happened, to the trees first. */
function onSignal(signal: NodeJS.Signals): void {
  // Other listeners must not count this one: some of them also act only when they are alone.
  process.off(signal, onSignal);
  if (process.listenerCount(signal) === 0) {
    for (const tree of living) tree.kill('SIGKILL');
    process.kill(process.pid, signal);
    return;
  }
  // The terminal's Ctrl-C does not reach another session.
  if (signal === 'SIGINT') for (const tree of living) tree.kill(signal);
  setImmediate(() => {
    process.off(signal, onSignal);
    if (living.size > 0) process.prependListener(signal, onSignal);
  });
}
