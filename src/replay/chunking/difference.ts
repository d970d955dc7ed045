import { inspect, isDeepStrictEqual } from 'node:util';
import { isBytes } from '../../checks.js';

const WIDTH = 90;
const CONTEXT = 30;

/** Two values that differ, as a line each. If they are too long for that, it shows where they first differ. */
export function contrast(a: unknown, b: unknown, path = 'result'): [string, string] {
  const lines = [show(a), show(b)];
  const fits = lines.every((line) => line.length <= WIDTH) && lines[0] !== lines[1];
  const key = fits || path.length > WIDTH ? undefined : firstDifferentKey(a, b);
  if (key !== undefined) {
    const step = /^\d+$/.test(key) ? `[${key}]` : /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${show(key)}]`;
    return contrast(Reflect.get(a as object, key), Reflect.get(b as object, key), path + step);
  }
  const [first, second] = fits ? lines : aroundDifference(lines[0], lines[1]);
  const prefix = path === 'result' ? '' : `${path} = `;
  return [prefix + first, prefix + second];
}

export function show(value: unknown): string {
  const unlimited = { depth: 20, maxArrayLength: null, maxStringLength: null, breakLength: Infinity };
  return inspect(value, { ...unlimited, compact: true }).replace(/\n\s*/g, ' ');
}

export function shorten(line: string, width = 2 * WIDTH): string {
  return line.length > width ? `${line.slice(0, width)}…` : line;
}

function firstDifferentKey(a: unknown, b: unknown): string | undefined {
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return undefined;
  const differs = (key: string): boolean => !isDeepStrictEqual(Reflect.get(a, key), Reflect.get(b, key));
  if (isBytes(a) && isBytes(b)) {
    const index = a.findIndex((byte, i) => byte !== b[i]);
    return index >= 0 ? `${index}` : ['length'].find(differs);
  }
  return [...Object.keys(a), ...Object.keys(b)].find(differs);
}

function aroundDifference(a: string, b: string): string[] {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const start = Math.max(0, at - CONTEXT);
  return [a, b].map((line) => (start > 0 ? '…' : '') + shorten(line.slice(start), WIDTH));
}
