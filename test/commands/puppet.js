import { Catcher } from 'bytecatcher';
import { nodeCommand } from '../support/system.js';

const PUPPET = `readline.createInterface({ input: process.stdin }).on('line', (line) => {
  const [fd, value] = JSON.parse(line);
  if (fd) [process.stdout, process.stderr][fd - 1].write(value);
  else process.exitCode = value;
})`;

/** A run whose command does only what `write(fd, text)` and `exit(code)` tell it to. */
export async function puppet(options) {
  const run = await Catcher.spawn(...nodeCommand(PUPPET), { stdin: 'pipe', ...options });
  const { stdin } = run.child;
  return Object.assign(run, {
    write: (fd, text) => stdin.write(`${JSON.stringify([fd, text])}\n`),
    exit: (code) => stdin.end(`[0, ${code}]\n`),
  });
}

export async function linesOf(iterator) {
  const lines = [];
  for await (const line of iterator) lines.push(line);
  return lines;
}
