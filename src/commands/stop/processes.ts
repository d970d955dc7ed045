// Finds a command's descendants in Linux's /proc. Every function here throws if /proc cannot be read just now, as
// when this process has no descriptor left: a short list would pass for processes that are gone.

import fs from 'node:fs';
import { now } from '../../threads/clock.js';

export interface ProcessEntry {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  /** False once it has exited, even if no parent has collected it. As PID 1, Node collects no orphan. */
  readonly alive: boolean;
  /** `T` or `t` if it is suspended, and `D` while it waits in the kernel and takes no signal. */
  readonly state: string;
  /** It has put off some signals for now. */
  readonly blocksSignals: boolean;
}

/** The system is trusted not to give a process's id to another within this time. */
const PID_REUSE_MS = 1000;

let procWasSeen = false;

/** Whether there is a /proc that numbers processes as this one does. In a container, it may be the host's. */
export function hasProc(): boolean {
  try {
    procWasSeen ||= readProcess('self')?.pid === process.pid;
    return procWasSeen;
  } catch {
    return process.platform === 'linux';
  }
}

/** `undefined` if there is no such process, or it is hidden from this user. */
export function readProcess(pid: number | 'self'): ProcessEntry | undefined {
  const stat = unlessGone(() => fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
  if (!stat) return undefined;
  // The fields follow the program's name, which may hold any character.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 30);
  const [parent, group, session] = fields.slice(1, 4).map(Number);
  // When the first thread exits, the state is that of a zombie, while the others may still hold a port open.
  const alive = !/[ZX]/.test(fields[0]) || Number(fields[17]) > 1;
  return {
    pid: Number.parseInt(stat, 10),
    parent,
    group,
    session,
    alive,
    state: fields[0],
    blocksSignals: fields[29] !== '0',
  };
}

/**
 * The processes in `sessions`, and their descendants. It follows the lists of children that the kernel keeps, so
 * unrelated processes cost nothing. Where there are no such lists, it reads every process.
 *
 * @param known Where to start.
 */
export function findDescendants(sessions: ReadonlySet<number>, known: number[]): ProcessEntry[] {
  const found = new Map<number, ProcessEntry>();
  for (const pid of known) visit(found, sessions, pid);
  // These come last, so that a process whose parent exits meanwhile is met in one place or the other.
  const orphans = listOrphans();
  if (!orphans) return scanAll(sessions);
  for (const [pid, session] of orphans)
    if (sessions.has(session) || sessions.has(pid)) visit(found, sessions, pid);
  return [...found.values()];
}

/** These processes and their descendants, with each parent before its children. */
export function findFamilies(pids: number[]): ProcessEntry[] {
  const found = new Map<number, ProcessEntry>();
  for (const pid of pids) visit(found, new Set(), pid, readProcess(pid)?.parent);
  return [...found.values()];
}

/** Adds a process and its descendants to `found`, if it has that parent or is in one of `sessions`. */
function visit(
  found: Map<number, ProcessEntry>,
  sessions: ReadonlySet<number>,
  pid: number,
  parent?: number,
): void {
  const entry = found.has(pid) ? undefined : readProcess(pid);
  if (!entry || (entry.parent !== parent && !sessions.has(entry.session))) return;
  found.set(pid, entry);
  for (const child of childrenOf(pid)) visit(found, sessions, child, pid);
}

/** Like `findDescendants`, by reading every process. */
export function scanAll(sessions: ReadonlySet<number>): ProcessEntry[] {
  if (!readProcess('self')) throw new Error('/proc is gone.');
  const all = fs.readdirSync('/proc').flatMap((name) => (Number(name) && readProcess(Number(name))) || []);
  const found = new Map<number, ProcessEntry>();
  for (let before = -1; before < found.size; ) {
    before = found.size;
    for (const entry of all) {
      if (sessions.has(entry.session) || found.has(entry.parent)) found.set(entry.pid, entry);
    }
  }
  return [...found.values()];
}

function childrenOf(pid: number): number[] {
  const threads = unlessGone(() => fs.readdirSync(`/proc/${pid}/task`)) ?? [];
  return threads.flatMap((thread) => childrenOfThread(pid, Number(thread)) ?? []);
}

function childrenOfThread(pid: number, thread: number): number[] | undefined {
  const list = unlessGone(() => fs.readFileSync(`/proc/${pid}/task/${thread}/children`, 'latin1'));
  return list?.split(' ').filter(Boolean).map(Number);
}

let ancestors: number[] | undefined;
let lastOrphans = new Map<number, number>();
let lastListed = -Infinity;

/**
 * The session of each process that may be an orphan. An orphan is adopted by PID 1, or by an ancestor that has asked
 * for that. A process can leave its session only for one of its own, so a recent answer about it still holds.
 */
function listOrphans(): Map<number, number> | undefined {
  const ofInit = childrenOfThread(1, 1);
  if (!ofInit) return undefined;
  ancestors ??= listAncestors();
  if (now() - lastListed > PID_REUSE_MS) lastOrphans.clear();
  const orphans = new Map<number, number>();
  for (const pid of ofInit.concat(ancestors.flatMap((pid) => childrenOfThread(pid, pid) ?? []))) {
    const session = lastOrphans.get(pid) ?? readProcess(pid)?.session;
    if (session !== undefined) orphans.set(pid, session);
  }
  lastOrphans = orphans;
  lastListed = now();
  return orphans;
}

function listAncestors(): number[] {
  const pids = [];
  for (let pid = process.ppid; pid > 1; pid = readProcess(pid)?.parent ?? 0) pids.push(pid);
  return pids;
}

function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ESRCH', 'EACCES', 'EPERM'].includes((error as { code: string }).code)) return undefined;
    throw error;
  }
}
