import type { Check } from '../checks.js';

/** Gives a copy, which the caller may change. */
export const headersOption: Check<Headers> = (value, name) => {
  try {
    return new Headers(value as RequestInit['headers']);
  } catch (cause) {
    // The value stays out of the message, as headers carry credentials.
    throw new TypeError(`${name} must be valid HTTP headers, as new Headers() takes them.`, { cause });
  }
};
