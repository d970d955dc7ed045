import type { Running } from '../../commands/run/run.js';
import type { Transcript } from '../../commands/run/transcript.js';
import { CatcherError } from '../../errors.js';
import type { OutputName } from '../contents.js';

/** What `Catcher.spawn` gives, whatever its options. */
export type RecordableRun = Running<{ readonly failure: Error | undefined }, unknown>;

/** Passes on each chunk with its time from the start of the run, and gives the time of the end. */
export async function readRun(
  transcript: Transcript,
  add: (output: OutputName, chunk: Uint8Array, time: number) => void,
): Promise<number> {
  const lengths = { stdout: 0, stderr: 0 };
  let latest = 0;
  // A run's times are dates, and the system's clock may be set back.
  const timeOf = (date: number): number =>
    (latest = Math.max(latest, Math.round(date - transcript.startedAt)));
  try {
    for (let chunk = await transcript.read(); chunk; chunk = await transcript.read()) {
      const { stream, bytes, position, time } = chunk;
      if (position > lengths[stream]) throw lostBytes(stream, position);
      lengths[stream] += bytes.length;
      add(stream, bytes, timeOf(time));
    }
    return timeOf(transcript.exitedAt ?? transcript.startedAt);
  } finally {
    transcript.close();
  }
}

function lostBytes(output: OutputName, oldest: number): CatcherError {
  const remedy = output === 'stderr' ? "stderr: 'separate' and no window" : 'no window';
  const message = `The run cannot be recorded, as it no longer has all of its ${output}. Spawn it with ${remedy}.`;
  return new CatcherError('ERR_RELEASED', message, { oldest });
}
