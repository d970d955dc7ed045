// A file that is recorded once and loaded from then on: what `Recording.use` and `Recording.fetch` share.

import { isDeepStrictEqual } from 'node:util';
import { oneOf } from '../checks.js';
import { CatcherError } from '../errors.js';
import { ignore } from '../sources/foreign.js';
import type { RecordedContents } from './contents.js';
import { loadFile, saveFile } from './file/disk.js';
import { MAX_BYTES, RECORD_CHECKS, type RecordOptions } from './record/options.js';
import { record } from './record/recorder.js';
import { Secrets } from './record/secrets.js';

/** The options of `Recording.use`. Here `maxBytes` bounds the file, which is larger than the stream. */
export interface UseOptions extends RecordOptions {
  /**
   * `'auto'` records if there is no file, `'replay'` never records, and `'record'` always does.
   * Default: the variable `BYTECATCHER_MODE`; or else `'replay'` where `CI` is set, and `'auto'` elsewhere.
   */
  mode?: 'auto' | 'replay' | 'record' | undefined;
}

export const USE_CHECKS = { mode: oneOf('auto', 'replay', 'record'), ...RECORD_CHECKS };

/**
 * Gives `undefined` if the file is to be recorded.
 *
 * @param request What the recording would be of, for the error if it is missing.
 */
export async function loadFixture(
  file: string,
  options: UseOptions,
  request?: string,
): Promise<RecordedContents | undefined> {
  const mode = options.mode ?? defaultMode();
  const saved = mode === 'record' ? undefined : await loadFile(file, options.maxBytes ?? MAX_BYTES);
  options.signal?.throwIfAborted();
  if (saved) warnOfSecrets(file, saved, new Secrets(options.redact));
  if (saved || mode !== 'replay') return saved;
  const how = options.mode ? "with mode: 'auto'" : 'with BYTECATCHER_MODE=auto';
  const remedy = `The mode is 'replay', as it is by default in CI. Record it ${how}, and commit it.`;
  throw noRecording(file, remedy, request);
}

/** Records and saves. It gives what the file then holds, so that this run plays what later runs will. */
export async function recordFixture(
  file: string,
  open: () => unknown,
  options: UseOptions,
): Promise<RecordedContents> {
  const { maxBytes = MAX_BYTES } = options;
  const contents = await record(open, options, file);
  // A file that does not load is what recording again is there to replace.
  const old = await loadFile(file, maxBytes).catch(ignore);
  if (old && isDeepStrictEqual(withoutCutsAndTimes(old), withoutCutsAndTimes(contents))) return old;
  // Without the limit, this run would pass and the next refuse the file.
  await saveFile(file, contents, maxBytes);
  return contents;
}

export function noRecording(file: string, remedy: string, request?: string): CatcherError {
  const message = `There is no recording ${request ? `of ${request} ` : ''}at ${file}. ${remedy}`;
  return new CatcherError('ERR_NOT_FOUND', message);
}

/** No error, as the stand-in for a key in CI may be a word that the stream happens to have. */
function warnOfSecrets(file: string, { stdout, stderr }: RecordedContents, secrets: Secrets): void {
  if (!secrets.areIn(stdout.bytes) && !secrets.areIn(stderr.bytes)) return;
  process.emitWarning(
    `The recording ${file} holds something that redact lists. Delete it, and record again.`,
  );
}

function defaultMode(): UseOptions['mode'] {
  const { BYTECATCHER_MODE, CI = '' } = process.env;
  if (BYTECATCHER_MODE) return USE_CHECKS.mode(BYTECATCHER_MODE, 'The variable BYTECATCHER_MODE');
  return /^(|0|false)$/i.test(CI) ? 'auto' : 'replay';
}

function withoutCutsAndTimes({ stdout, stderr, stdoutBefore, ending, head }: RecordedContents): unknown {
  // The order of the outputs is where each stretch of stderr ends, and how much stdout came before it.
  const endsStretch = (_: number, i: number): boolean => stdoutBefore[i] !== stdoutBefore[i + 1];
  const order = [stderr.ends.filter(endsStretch), stdoutBefore.filter(endsStretch)];
  return [stdout.bytes, stderr.bytes, order, JSON.stringify([ending, head])];
}
