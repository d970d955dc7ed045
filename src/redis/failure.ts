// A stream's failure as JSON. This is a stored format: fields may be added, and never changed.

import { CatcherError, type CatcherErrorCode } from '../errors.js';

const FIELDS = ['name', 'message', 'code', 'exitCode', 'signal', 'stderr', 'limit', 'status', 'cause'];
const MAX_CHARS = 64 * 1024;

export function encodeFailure(error: Error): string {
  return JSON.stringify(plainFields(error));
}

/** `undefined` if `json` is no failure. */
export function decodeFailure(json: string): Error | undefined {
  try {
    const { name, message, code, ...fields } = plainFields(JSON.parse(json));
    if (typeof message !== 'string') return undefined;
    if (name === 'CatcherError') return new CatcherError(code as CatcherErrorCode, message, fields);
    return Object.assign(new Error(message), fields, name !== 'Error' && name && { name }, code && { code });
  } catch {
    return undefined;
  }
}

function plainFields(error: object): Record<string, unknown> {
  const fields: Record<string, unknown> = {};
  for (const field of FIELDS) {
    const value: unknown = Reflect.get(error, field);
    if (typeof value === 'string') fields[field] = value.slice(0, MAX_CHARS);
    else if (typeof value === 'number' || value === null) fields[field] = value;
  }
  return fields;
}
