import type { ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import { nodeChildProcess } from '../builtins.js';
import { IS_WINDOWS, systemProgram } from './environment.js';

const SHELL = /(^|[\\/])(cmd|powershell|pwsh|bash|sh)(\.exe)?$/i;

/** A Unix shell hands its process over to a single command. On Windows the command is always the shell's child. */
export function isWindowsShell({ spawnfile = '' }: { readonly spawnfile?: string }): boolean {
  return IS_WINDOWS && SHELL.test(spawnfile);
}

/** On Windows, makes `child.kill()` end the child's descendants too. Elsewhere it does nothing. */
export function killWithDescendants(child: ChildProcess): void {
  if (!IS_WINDOWS) return;
  const { kill, emit } = child;
  let killedBy: NodeJS.Signals | undefined;

  child.kill = (signal) => {
    const name = signalName(signal ?? 'SIGTERM');
    if (!name || !isRunning(child)) return kill.call(child, signal);
    // taskkill also reports a failure if just one descendant has exited meanwhile.
    if (!taskkill(child.pid as number) && isRunning(child)) return kill.call(child, signal);
    killedBy ??= name;
    Object.assign(child, { killed: true });
    return true;
  };

  // Node reports a signal only if it has ended the process itself. The exit code that taskkill leaves could be one
  // of `exitCodes`, and output that was cut off would then pass for whole.
  child.emit = (event: string | symbol, ...args: unknown[]): boolean => {
    if (event !== 'exit' || !killedBy) return Reflect.apply(emit, child, [event, ...args]);
    Object.assign(child, { exitCode: null, signalCode: killedBy });
    return Reflect.apply(emit, child, [event, null, killedBy]);
  };
}

/** It asks the system too, since Node learns of an exit only in a later turn of the event loop. */
function isRunning({ pid, exitCode, signalCode }: ChildProcess): boolean {
  try {
    return pid !== undefined && exitCode === null && signalCode === null && process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** `undefined` for 0, which only asks whether the process exists, and for what Node is left to refuse. */
function signalName(signal: NodeJS.Signals | number): NodeJS.Signals | undefined {
  const found = Object.entries(constants.signals).find((nameAndNumber) => nameAndNumber.includes(signal));
  return found?.[0] as NodeJS.Signals | undefined;
}

/**
 * Ends a process and its descendants, and says whether that worked. It blocks for two reasons. While Node has not
 * seen the exit, no other process can get this id. And if this process exits, Windows ends the child at once, after
 * which its descendants cannot be found.
 */
function taskkill(pid: number): boolean {
  const args = ['/pid', `${pid}`, '/t', '/f'];
  const { spawnSync } = nodeChildProcess();
  return spawnSync(systemProgram('taskkill.exe'), args, { stdio: 'ignore', windowsHide: true }).status === 0;
}
