// A command with `killTree` is in a session of its own, where the terminal's signals do not reach it. This passes
// Ctrl-C on, and stops every such tree before this process ends.

import { nodeThreads } from '../../builtins.js';
import { now, setImmediate } from '../../threads/clock.js';
import { onThreadExit } from '../../threads/lifetime.js';
import { IS_WINDOWS } from '../../windows/environment.js';
import type { StopOptions } from '../options.js';

export interface GuardedTree {
  readonly options: StopOptions;
  readonly isStopping: boolean;
  interruptedAt: number;
  isRunning(): boolean;
  stop(signal: NodeJS.Signals): void;
  kill(signal: NodeJS.Signals): void;
}

/** The signals that end this process without an 'exit' event, and that people send to stop it. */
const FATAL_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'];
/** How long a listener may take to clean up before it raises the same Ctrl-C again. */
const RAISED_AGAIN_MS = 10_000;

const trees = new Set<GuardedTree>();
let stopListening: () => void;
let lastInterrupt = { time: -Infinity, listeners: 0 };

export function guard(tree: GuardedTree): void {
  if (trees.add(tree).size === 1) stopListening = listen();
}

/** Says whether `tree` was still guarded. */
export function unguard(tree: GuardedTree): boolean {
  if (!trees.delete(tree)) return false;
  if (trees.size === 0) stopListening();
  return true;
}

function listen(): () => void {
  const dismissExit = onThreadExit(() => {
    for (const tree of trees) if (!tree.isStopping) tree.stop(tree.options.killSignal);
    waitThenKill();
  });
  const signals = nodeThreads().isMainThread && !IS_WINDOWS ? FATAL_SIGNALS : [];
  for (const signal of signals) process.prependListener(signal, onSignal);
  return () => {
    dismissExit();
    for (const signal of signals) process.off(signal, onSignal);
  };
}

/** This process is about to end, so it blocks for as long as the trees may take to clean up. */
function waitThenKill(): void {
  const start = now();
  const waiting = new Set(trees);
  while (waiting.size > 0) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    for (const tree of waiting) {
      if (tree.isRunning() && now() - start < tree.options.killGrace) continue;
      tree.kill('SIGKILL');
      waiting.delete(tree);
    }
  }
}

/** Listening turns off the signal's default, so this does what would have happened, to the trees first. */
function onSignal(signal: NodeJS.Signals): void {
  const listeners = process.listenerCount(signal);
  if (signal === 'SIGINT') passOnInterrupt(listeners);
  if (listeners > 1) {
    stepAside(signal);
    return;
  }
  if (signal !== 'SIGINT') for (const tree of trees) if (!tree.isStopping) tree.stop(signal);
  waitThenKill();
  process.off(signal, onSignal).kill(process.pid, signal);
}

/**
 * A second SIGINT would end a command in the middle of its clean-up. A listener that raises the signal again has to
 * leave first, so a SIGINT that finds fewer listeners than the last one did is taken for the same Ctrl-C.
 */
function passOnInterrupt(listeners: number): void {
  const time = now();
  const isSame = listeners < lastInterrupt.listeners && time - lastInterrupt.time < RAISED_AGAIN_MS;
  lastInterrupt = { time, listeners };
  for (const tree of trees) {
    const hasIt = isSame && tree.interruptedAt > -Infinity;
    if (hasIt || (listeners === 1 && tree.isStopping)) continue;
    tree.interruptedAt = time;
    tree.kill('SIGINT');
  }
}

/**
 * Some listeners, such as the package signal-exit's, act only when they are alone: they leave, and send the signal
 * again. So they must not count this one, and it must be back before that second signal.
 */
function stepAside(signal: NodeJS.Signals): void {
  const comeBack = (): void => {
    process.off('removeListener', comeBackIfLast);
    if (trees.size > 0 && !process.listeners(signal).includes(onSignal))
      process.prependListener(signal, onSignal);
  };
  const comeBackIfLast = (): void => {
    if (process.listenerCount(signal) === 0) comeBack();
  };
  process.off(signal, onSignal).on('removeListener', comeBackIfLast);
  setImmediate(comeBack);
}
