import type { OutputName, RecordedContents } from '../contents.js';
import type { PlayOptions } from '../playback/options.js';
import type { Trial } from './trials.js';

/** Not a multiple of 2, 4 or 8, as the offset of a chunk from a parser of HTTP need not be. */
const BYTE_OFFSET = 3;

/** The outputs that a consumer reads, one behind the other, so that one list of offsets says where both are cut. */
export class CheckedStream {
  readonly bytes: Buffer;
  private readonly stderrStart: number;

  constructor(
    readonly contents: RecordedContents,
    private readonly outputs: readonly OutputName[],
  ) {
    const parts = outputs.map((output) => contents[output].bytes);
    this.bytes = parts.length === 1 ? parts[0] : Buffer.concat(parts);
    this.stderrStart = outputs.includes('stdout') ? contents.stdout.bytes.length : 0;
  }

  get canBeCut(): boolean {
    return this.outputs.some((output) => this.contents[output].bytes.length > 1);
  }

  *recordedCuts(): Generator<number> {
    for (const output of this.outputs) {
      for (const end of this.contents[output].ends) yield output === 'stdout' ? end : this.stderrStart + end;
    }
  }

  /** The cuts as offsets in each output. */
  split(cuts: readonly number[]): Record<OutputName, number[]> {
    const { stderrStart } = this;
    const stderr = cuts.filter((cut) => cut > stderrStart).map((cut) => cut - stderrStart);
    return { stdout: cuts.filter((cut) => cut < stderrStart), stderr };
  }

  optionsFor({ cuts, shifted }: Trial): PlayOptions {
    const { stdout, stderr } = this.split(cuts);
    return {
      chunks: { cuts: stdout },
      stderrChunks: { cuts: stderr },
      byteOffset: shifted ? BYTE_OFFSET : 0,
    };
  }
}

/**
 * Moves all of stderr before or behind stdout. Otherwise each cut would change the order of the two, and with it
 * the result of a consumer that is right.
 */
export function inFixedOrder(contents: RecordedContents): RecordedContents {
  const { stdoutBefore, stdout } = contents;
  const offset = stdoutBefore[0] === 0 ? 0 : stdout.bytes.length;
  return { ...contents, stdoutBefore: new Float64Array(stdoutBefore.length).fill(offset) };
}
