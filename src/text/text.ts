import { constants } from 'node:buffer';
import { checkOptions } from '../checks.js';
import { CatcherError } from '../errors.js';
import { Decoder, TEXT_CHECKS, type TextOptions } from './decoder.js';

export type { TextOptions };

const PIECE_BYTES = 16 * 1024 * 1024;

/** Gathers a stream's text into one string. */
export class TextCollector {
  private decoder: Decoder;
  private text = '';

  /** @param position The stream offset of the first byte. */
  constructor(
    options: TextOptions | undefined,
    private position: number,
  ) {
    this.decoder = new Decoder(checkOptions(options, TEXT_CHECKS), position, {
      room: () => PIECE_BYTES,
      take: (text) => this.append(text),
    });
  }

  /** @param position The stream offset of `chunk`. A character that a lossy cursor's gap cuts is left out. */
  push(chunk: Buffer, position: number = this.position): void {
    if (position !== this.position) {
      this.decoder.breakOff();
      this.decoder = this.decoder.after(position);
    }
    this.position = position + chunk.length;
    this.decoder.write(chunk);
  }

  finish(): string {
    this.decoder.end();
    return this.text;
  }

  private append(text: string): void {
    const limit = constants.MAX_STRING_LENGTH;
    if (this.text.length + text.length > limit) {
      throw new CatcherError(
        'ERR_TOO_LONG',
        `The text is longer than the longest possible string, ${limit} characters. ` +
          'Read it with lines(), or in parts with the cursor options start and length.',
        { limit },
      );
    }
    this.text += text;
  }
}
