import { setTimeout } from 'node:timers/promises';

export { collect } from '../../support/bytes.js';

/** Prints line ends of both kinds, and bytes that are no text. */
export const PRINT = "printf '1\\n2\\r\\n\\377\\000\\n'";
export const PRINTED = Buffer.from('1\n2\r\n\xff\0\n', 'latin1');
/** Answers SIGTERM with a clean exit. */
export const OBLIGING = "trap 'exit 0' TERM; echo $$; while :; do sleep .02; done";

export const firstNumber = async (output) => Number(await output.cursor().readUntil('\n'));

export async function gone(pid) {
  try {
    for (;;) {
      process.kill(pid, 0);
      await setTimeout(10);
    }
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}
