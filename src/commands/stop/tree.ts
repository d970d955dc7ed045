import { type ChildProcess, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { quietly } from '../../sources/foreign.js';
import { clearTimeout, defer, now, setImmediate, setTimeout } from '../../threads/clock.js';
import { onThreadExit } from '../../threads/lifetime.js';
import { hasExited } from '../child.js';
import { KILL_GRACE_MS } from '../exit-status.js';

const POLL_MS = 50;
/** The signals that end this process without an 'exit' event, and that people send to stop it. */
const FATAL_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'];

const IS_WINDOWS = process.platform === 'win32';

/** Whether a tree's command must be spawned `detached`, which makes it lead a session and a process group. */
export const LEADS_GROUP: boolean = !IS_WINDOWS;

const living = new Set<ProcessTree>();
let stopGuarding: () => void;

/**
 * A command and its descendants, known by their process groups. The system gives a group's id to nobody else while
 * the group has a member, so a group is forgotten as soon as it is seen to be empty.
 */
export class ProcessTree {
  private readonly pid: number;
  private readonly groups = new Set<number>();
  private timer: NodeJS.Timeout | undefined;
  private onGone: (() => void) | undefined;

  constructor(private readonly child: ChildProcess) {
    this.pid = child.pid as number;
    if (LEADS_GROUP) this.groups.add(this.pid);
    if (living.add(this).size === 1) stopGuarding = guardExits();
    child.on('exit', () => {
      this.forgetStranger();
      this.findGroups();
      this.poll();
    });
  }

  get isStopping(): boolean {
    return this.onGone !== undefined;
  }

  /** Unlike `whenGone`, this needs no turn of the event loop, in which dead children are collected. */
  get isRunning(): boolean {
    this.forgetEmptyGroups();
    return listProcesses()?.some(({ group }) => this.groups.has(group)) ?? this.groups.size > 0;
  }

  kill(signal: NodeJS.Signals): void {
    if (IS_WINDOWS && !hasExited(this.child) && !taskkill(this.pid)) this.child.kill(signal);
    this.forgetEmptyGroups();
    this.findGroups();
    for (const group of this.groups) quietly(() => process.kill(-group, signal));
    // Where nobody collects dead orphans, as in some containers, a group never becomes empty.
    if (signal === 'SIGKILL') this.groups.clear();
  }

  /** Calls `onGone` once no process is left, which may be at once. */
  whenGone(onGone: () => void): void {
    this.onGone = onGone;
    this.poll();
  }

  private readonly poll = (): void => {
    clearTimeout(this.timer);
    this.forgetEmptyGroups();
    if (this.groups.size > 0) {
      this.timer = setTimeout(this.poll, POLL_MS).unref();
    } else if (hasExited(this.child)) {
      if (living.delete(this) && living.size === 0) stopGuarding();
      this.onGone?.();
    }
  };

  private forgetEmptyGroups(): void {
    for (const group of this.groups) if (probe(-group) !== 'ok') this.groups.delete(group);
    this.forgetStranger();
  }

  /** Once the command is gone, a process with its id is a stranger, and so is that process's group. */
  private forgetStranger(): void {
    if (hasExited(this.child) && probe(this.pid) !== 'ESRCH') this.groups.delete(this.pid);
  }

  /** Adds the groups that descendants have made for themselves, as `timeout` and a `detached` child do. */
  private findGroups(): void {
    const { groups } = this;
    const processes = (groups.size > 0 && listProcesses()) || [];
    const members = new Set<number>();
    for (let before = -1; before < members.size; ) {
      before = members.size;
      for (const { pid, parent, group, session } of processes) {
        // To `kill`, the groups 0 and 1 mean this process's own group, and everybody.
        if (group <= 1 || !(groups.has(group) || groups.has(session) || members.has(parent))) continue;
        members.add(pid);
        groups.add(group);
      }
    }
  }
}

/** Ends a Windows process and its descendants, and says whether that worked. */
function taskkill(pid: number): boolean {
  // By its bare name, a program in the current folder would be found first.
  const program = `${process.env.SystemRoot ?? 'C:\\Windows'}\\System32\\taskkill.exe`;
  return (
    spawnSync(program, ['/pid', `${pid}`, '/t', '/f'], { stdio: 'ignore', windowsHide: true }).status === 0
  );
}

/** Whether a signal could be sent: `'ok'`, or the error's code. */
function probe(pid: number): string | undefined {
  try {
    process.kill(pid, 0);
    return 'ok';
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

type ProcessEntry = Record<'pid' | 'parent' | 'group' | 'session', number>;

/** Many trees that are stopped at once share one look at the system's processes. */
let snapshot: ProcessEntry[] | undefined;

/** The processes that are alive, or `undefined` where there is no `/proc` of this process's own. */
function listProcesses(): ProcessEntry[] | undefined {
  // In a container, it may be one that numbers processes differently.
  if (snapshot || readProcess('self')?.pid !== process.pid) return snapshot;
  quietly(() => {
    snapshot = readdirSync('/proc').flatMap((name) => (Number(name) && readProcess(name)) || []);
  });
  defer(() => {
    snapshot = undefined;
  });
  return snapshot;
}

function readProcess(name: string): ProcessEntry | undefined {
  try {
    const stat = readFileSync(`/proc/${name}/stat`, 'latin1');
    // The fields follow the program's name, which may hold any character.
    const [state, ...ids] = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 4);
    const [parent, group, session] = ids.map(Number);
    return state === 'Z' ? undefined : { pid: Number.parseInt(stat, 10), parent, group, session };
  } catch {
    return undefined;
  }
}

/** Has the trees stopped when this process ends. Returns the function that calls it off. */
function guardExits(): () => void {
  const dismissExit = onThreadExit(() => stopAllSync('SIGTERM'));
  const signals = isMainThread && LEADS_GROUP ? FATAL_SIGNALS : [];
  for (const signal of signals) process.prependListener(signal, onSignal);
  return () => {
    dismissExit();
    for (const signal of signals) process.off(signal, onSignal);
  };
}

/** This process is about to end, so it blocks for as long as the trees may take to clean up. */
function stopAllSync(signal: NodeJS.Signals): void {
  const trees = [...living];
  const deadline = now() + KILL_GRACE_MS;
  for (const tree of trees) if (!tree.isStopping) tree.kill(signal);
  do {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    snapshot = undefined;
  } while (now() < deadline && trees.some((tree) => tree.isRunning));
  for (const tree of trees) tree.kill('SIGKILL');
}

/** Listening turns off the signal's default, so this does what would have happened, to the trees first. */
function onSignal(signal: NodeJS.Signals): void {
  if (process.listenerCount(signal) === 1) {
    stopAllSync(signal);
    process.off(signal, onSignal).kill(process.pid, signal);
    return;
  }
  // The terminal's Ctrl-C does not reach another session.
  if (signal === 'SIGINT') for (const tree of living) tree.kill(signal);
  stepAside(signal);
}

/**
 * Some listeners, such as the package signal-exit's, act only when they are alone: they leave, and send the signal
 * again. So they must not count this one, and it must be back before that second signal.
 */
function stepAside(signal: NodeJS.Signals): void {
  const comeBack = (): void => {
    process.off('removeListener', comeBackIfLast);
    if (living.size > 0 && !process.listeners(signal).includes(onSignal))
      process.prependListener(signal, onSignal);
  };
  const comeBackIfLast = (): void => {
    if (process.listenerCount(signal) === 0) comeBack();
  };
  process.off(signal, onSignal).on('removeListener', comeBackIfLast);
  setImmediate(comeBack);
}
