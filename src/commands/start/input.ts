import type { Writable } from 'node:stream';
import { toFailure } from '../../errors.js';
import type { Supervisor } from '../supervisor.js';

/** What is needed of a cursor on the `input`. */
export interface InputCursor {
  readChunk(): Promise<Uint8Array | null>;
  close(): void;
}

/** Writes `input` to a command's stdin, as fast as the command reads it. It never rejects. */
export async function feedInput(input: InputCursor, stdin: Writable, supervisor: Supervisor): Promise<void> {
  stdin.on('close', () => input.close());
  // Closing stdin any sooner would tell the command, or a descendant, that the input is complete.
  supervisor.onChange(() => {
    if (!supervisor.needsNoInput) return;
    stdin.destroy();
    input.close();
  });
  supervisor.inputIsUnfinished = true;
  try {
    for (let chunk = await input.readChunk(); chunk; chunk = await input.readChunk()) {
      // A command may close its stdin without reading it all. Its exit tells whether that was a failure.
      if (await new Promise((resolve) => stdin.write(chunk, resolve))) break;
    }
    supervisor.inputIsUnfinished = false;
    stdin.end();
  } catch (error) {
    if (!stdin.destroyed) supervisor.failInput(toFailure(error));
  } finally {
    input.close();
  }
}
