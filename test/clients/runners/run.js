import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { Catcher } from 'bytecatcher';

export const path = (name) => fileURLToPath(new URL(name, import.meta.url));

// A `node --test` inside another would report to this one.
const { NODE_TEST_CONTEXT: _, ...inherited } = process.env;
const env = { ...inherited, NO_COLOR: '1', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1' };

/** All that the command prints. It must exit by itself, and with 0. */
export async function outputOf(command, args) {
  const signal = AbortSignal.timeout(120_000);
  const options = { cwd: path('.'), env, stderr: 'merge', killTree: true, signal };
  const { output } = await Catcher.spawn(command, args, options);
  const text = await output.cursor({ endAtFailure: true }).text();
  assert.equal(output.failure, undefined, text);
  return text;
}
