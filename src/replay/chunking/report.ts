// The errors of `checkChunking`.

import { isDeepStrictEqual } from 'node:util';
import { nodeAssert } from '../../builtins.js';
import { isError } from '../../errors.js';
import type { RecordedContents } from '../contents.js';
import { quote } from '../file/quote.js';
import type { PlayOptions } from '../playback/options.js';
import { type CallResult, comparable } from './attempt.js';
import { contrast, shorten, show } from './difference.js';
import { tryJoin } from './items.js';
import { characterAround } from './trials.js';

export interface ReportContext {
  readonly contents: RecordedContents;
  /** How the caller would write the recording. */
  readonly name: string;
  readonly timeout: number;
}

/** How many bytes are shown on each side of a cut. */
const CONTEXT = 24;
const CUTS_SHOWN = 4;
const CUTS_LISTED = 20;
const VERBS = { result: 'The result changes', error: 'The consumer throws', hang: 'The consumer hangs' };

/** @param options How the playback that gave `cut` was played. */
export function reportTrial(
  context: ReportContext,
  options: PlayOptions,
  uncut: CallResult,
  cut: CallResult,
): Error {
  const { stdout, stderr } = context.contents;
  const { byteOffset, exit } = options;
  const [cuts, stderrCuts] = [options.chunks, options.stderrChunks].map(
    (chunks) => (chunks as { cuts: number[] }).cuts,
  );
  const conditions = [
    cuts.length > 0 && `the stream is cut ${describeCuts(stdout.bytes, cuts)}`,
    stderrCuts.length > 0 && `stderr is cut ${describeCuts(stderr.bytes, stderrCuts)}`,
    byteOffset && 'a chunk lies at an offset in a larger buffer',
  ];
  const list = (offsets: number[], field: string): string =>
    offsets.length > CUTS_LISTED ? `{ cuts: error.${field} }` : `{ cuts: [${offsets.join(', ')}] }`;
  const toRepeat = [
    `chunks: ${list(cuts, 'cuts')}`,
    stderr.bytes.length > 0 && cut.read.stderr > 0 && `stderrChunks: ${list(stderrCuts, 'stderrCuts')}`,
    byteOffset && `byteOffset: ${byteOffset}`,
    exit === 0 && 'exit: 0',
  ];
  const [before, after] = describeBoth(context, uncut, cut);
  const lines = [
    `${describeChange(uncut, cut)} when ${conditions.filter(Boolean).join(', and ')}.`,
    '',
    ...(cuts.length > 0 ? [`  chunks:  ${showChunks(stdout.bytes, cuts)}`] : []),
    ...(stderrCuts.length > 0 ? [`  stderr:  ${showChunks(stderr.bytes, stderrCuts)}`] : []),
    `  uncut:   ${before}`,
    `  cut:     ${after}`,
    '',
    `To repeat it: ${context.name}.play({ ${toRepeat.filter(Boolean).join(', ')} })`,
  ];
  if (byteOffset) lines.push('Look for a use of chunk.buffer without chunk.byteOffset and chunk.length.');
  if (differInBoundariesOnly(uncut, cut)) {
    lines.push(
      'Only the boundaries between the items differ. If they may, as for a decoder, pass { join: true }.',
    );
  }
  return failure(lines, uncut, cut, cuts, stderrCuts);
}

export function reportHang(context: ReportContext, uncut: CallResult): Error {
  const lines = [
    `The consumer hangs even on the uncut stream: it ${describe(context, uncut)}.`,
    'If it is only slow, raise the option timeout. If it waits for a timer, check that the timers are not fake.',
  ];
  return failure(lines, uncut, uncut);
}

export function reportUnsteady(context: ReportContext, first: CallResult, second: CallResult): Error {
  const [before, after] = describeBoth(context, first, second);
  const lines = [
    'The result changes from call to call even on the uncut stream, so no cut can be blamed.',
    '',
    `  first:   ${before}`,
    `  later:   ${after}`,
    '',
    'Make a new parser in each call of consume, and leave times and random values out of its result.',
  ];
  return failure(lines, first, second);
}

function failure(
  lines: string[],
  expected: CallResult,
  actual: CallResult,
  cuts: number[] = [],
  stderrCuts: number[] = [],
): Error {
  const shown = (result: CallResult): unknown =>
    result.kind === 'error' && !endAlike(expected, actual) ? result.error : result.value;
  const error = new (nodeAssert().AssertionError)({
    message: lines.join('\n'),
    expected: shown(expected),
    actual: shown(actual),
    operator: 'checkChunking',
  });
  return Object.assign(error, { cuts, stderrCuts }, actual.kind === 'error' && { cause: actual.error });
}

/** Both gave a result, or both the same error, so that only their values can differ. */
function endAlike(a: CallResult, b: CallResult): boolean {
  return (
    a.kind === b.kind && a.kind !== 'hang' && isDeepStrictEqual(comparable(a.error), comparable(b.error))
  );
}

function describeChange(uncut: CallResult, cut: CallResult): string {
  if (uncut.kind !== 'error' || cut.kind !== 'error') return VERBS[cut.kind];
  return endAlike(uncut, cut) ? 'What comes before the error changes' : 'The error changes';
}

function differInBoundariesOnly(a: CallResult, b: CallResult): boolean {
  if (!endAlike(a, b) || !Array.isArray(a.value) || !Array.isArray(b.value)) return false;
  // An array that has only gained an empty item is from a splitter, whose fault joining would hide.
  const isFilled = (item: unknown): boolean => item !== '';
  if (Array.isArray(a.returned) && isDeepStrictEqual(a.value.filter(isFilled), b.value.filter(isFilled)))
    return false;
  const joined = tryJoin(a.value);
  return joined !== undefined && isDeepStrictEqual(joined, tryJoin(b.value));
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

function describeBoth(context: ReportContext, a: CallResult, b: CallResult): [string, string] {
  return endAlike(a, b) ? contrast(a.value, b.value) : [describe(context, a), describe(context, b)];
}

function describe({ contents, timeout }: ReportContext, { kind, value, error, read }: CallResult): string {
  if (kind === 'hang') {
    const length = contents.stdout.bytes.length + (read.stderr > 0 ? contents.stderr.bytes.length : 0);
    return `took ${read.stdout + read.stderr} of ${length} bytes, and then did nothing for ${timeout} ms`;
  }
  if (kind === 'result') return shorten(show(value), 90);
  if (!isError(error)) return `throws ${shorten(show(error))}`;
  const { name, code, message, cause } = error as NodeJS.ErrnoException;
  const text = isError(cause) ? `${message} (cause: ${cause.message})` : message;
  return shorten(`throws ${name}${code ? ` [${code}]` : ''}: ${text.replace(/\s*\n\s*/g, ' ')}`);
}
