// The errors of `checkChunking`.

import { AssertionError } from 'node:assert';
import { isError } from '../../errors.js';
import { quote } from '../file/quote.js';
import type { CallResult } from './attempt.js';
import { contrast, shorten, show } from './difference.js';
import { characterAround } from './trials.js';

export interface CheckedStream {
  readonly bytes: Buffer;
  /** How the caller would write the recording. */
  readonly name: string;
  readonly timeout: number;
}

/** How many bytes are shown on each side of a cut. */
const CONTEXT = 24;
const CUTS_SHOWN = 4;
const CUTS_LISTED = 20;
const VERBS = { result: 'The result changes', error: 'The consumer throws', hang: 'The consumer hangs' };

export function reportCuts(
  subject: CheckedStream,
  cuts: readonly number[],
  whole: CallResult,
  cut: CallResult,
): Error {
  const { bytes, name } = subject;
  const what = whole.kind === 'error' && cut.kind === 'error' ? 'The error changes' : VERBS[cut.kind];
  const [before, after] = describeBoth(subject, whole, cut);
  const chunks = cuts.length > CUTS_LISTED ? '{ cuts: error.cuts }' : `{ cuts: [${cuts.join(', ')}] }`;
  const lines = [
    `${what} when the stream is cut ${describeCuts(bytes, cuts)}.`,
    '',
    `  chunks:  ${showChunks(bytes, cuts)}`,
    `  uncut:   ${before}`,
    `  cut:     ${after}`,
    '',
    `To repeat it: ${name}.play({ chunks: ${chunks} })`,
  ];
  return failure(lines, cuts, whole, cut);
}

export function reportHang(subject: CheckedStream, whole: CallResult): Error {
  const lines = [
    `The consumer hangs even on the uncut stream: it ${describe(subject, whole)}.`,
    'If it is only slow, raise the option timeout. If it waits for a timer, check that the timers are not fake.',
  ];
  return failure(lines, [], whole, whole);
}

export function reportUnsteady(subject: CheckedStream, first: CallResult, second: CallResult): Error {
  const [before, after] = describeBoth(subject, first, second);
  const lines = [
    'The result changes from call to call even on the uncut stream, so no cut can be blamed.',
    '',
    `  first:   ${before}`,
    `  later:   ${after}`,
    '',
    'Make a new parser in each call of consume, and leave times and random values out of its result.',
  ];
  return failure(lines, [], first, second);
}

function failure(lines: string[], cuts: readonly number[], expected: CallResult, actual: CallResult): Error {
  const error = new AssertionError({
    message: lines.join('\n'),
    expected: expected.value,
    actual: actual.value,
    operator: 'checkChunking',
  });
  return Object.assign(error, { cuts }, actual.kind === 'error' && { cause: actual.value });
}

function describeCuts(bytes: Buffer, cuts: readonly number[]): string {
  if (cuts.length > CUTS_SHOWN)
    return `in ${cuts.length} places at once, from offset ${cuts[0]} to ${cuts.at(-1)}`;
  if (cuts.length > 1) return `at offsets ${cuts.slice(0, -1).join(', ')} and ${cuts.at(-1)} at once`;
  const [cut] = cuts;
  const character = characterAround(bytes, cut);
  if (character) return `at offset ${cut}, inside the character ${quote(bytes.subarray(...character))}`;
  return `at offset ${cut}${bytes.toString('latin1', cut - 1, cut + 1) === '\r\n' ? ', between CR and LF' : ''}`;
}

/** The chunks on both sides of the first cuts, with `…` for the bytes that are left out. */
function showChunks(bytes: Buffer, cuts: readonly number[]): string {
  const part = (start: number, end: number): string => quote(bytes.subarray(start, end));
  const head = (start: number): string =>
    part(start, characterAround(bytes, start + CONTEXT)?.[1] ?? start + CONTEXT);
  const tail = (end: number): string =>
    part(characterAround(bytes, end - CONTEXT)?.[0] ?? end - CONTEXT, end);
  const edges = [0, ...cuts.slice(0, CUTS_SHOWN + 1), bytes.length];
  const count = Math.min(cuts.length, CUTS_SHOWN) + 1;
  const chunks = Array.from({ length: count }, (_, i) => {
    const [start, end] = [edges[i], edges[i + 1]];
    const isOuter = i === 0 || i === count - 1;
    if (end - start <= (isOuter ? 1.5 : 2.5) * CONTEXT) return part(start, end);
    return `${i === 0 ? '' : head(start)}…${i === count - 1 ? '' : tail(end)}`;
  });
  return chunks.join(' | ') + (cuts.length > CUTS_SHOWN ? ' | …' : '');
}

function describeBoth(subject: CheckedStream, a: CallResult, b: CallResult): [string, string] {
  if (a.kind === 'result' && b.kind === 'result') return contrast(a.value, b.value);
  return [describe(subject, a), describe(subject, b)];
}

function describe({ bytes, timeout }: CheckedStream, { kind, value, given }: CallResult): string {
  if (kind === 'hang')
    return `took ${given} of ${bytes.length} bytes, and then did nothing for ${timeout} ms`;
  if (kind === 'result') return shorten(show(value), 90);
  if (!isError(value)) return `throws ${shorten(show(value))}`;
  const { name, code, message } = value as NodeJS.ErrnoException;
  return shorten(`throws ${name}${code ? ` [${code}]` : ''}: ${message.replace(/\s*\n\s*/g, ' ')}`);
}
