// Checks of options that both recording and playing take.

import { abortSignal, type Check, integer, kind } from '../checks.js';

/** `null` is no signal, as in `fetch`. */
export const signalOrNull: Check<AbortSignal | undefined> = (value, name) =>
  value === null ? undefined : abortSignal(value, name);

export const exitCode: Check<number> = integer(0, 2 ** 32 - 1);

export const SIGNAL_NAME = /^SIG[A-Z\d]+$/;

export const signalName: Check<NodeJS.Signals> = kind(
  "a signal's name, such as 'SIGTERM'",
  (value) => typeof value === 'string' && SIGNAL_NAME.test(value),
);
