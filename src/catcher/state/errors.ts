import { CatcherError } from '../../errors.js';
import type { Policy } from './policy.js';

export function fullError({ maxBytes }: Policy, remedy: string): Error {
  const message = `The buffer is full at ${maxBytes} bytes. ${remedy}`;
  return new CatcherError('ERR_FULL', message, { limit: maxBytes });
}

export function releasedError(offset: number, oldest: number): Error {
  const message = `Offset ${offset} is no longer held; the oldest is ${oldest}. Start from 'oldest', or keep more.`;
  return new CatcherError('ERR_RELEASED', message, { oldest });
}

export function evictedError(what: 'cursor' | 'handle'): Error {
  return new CatcherError(
    'ERR_EVICTED',
    `The ${what} held the buffer full for longer than gracePeriod. Read sooner, raise gracePeriod, or ` +
      "open a new cursor at 'oldest'.",
  );
}
