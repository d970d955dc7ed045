import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';
import pty from 'node-pty';
import { collect, firstNumber, gone, OBLIGING } from './support.js';

const terminal = (script, options = {}) => pty.spawn('sh', ['-c', script], options);
const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 1024 };
const numbers = (count) => Array.from({ length: count }, (_, i) => `é${i + 1}\r\n`).join('');
const printNumbers = (count) => `seq -f é%.0f ${count}`;

for (const encoding of ['utf8', null]) {
  test(`node-pty: a slow viewer gets the last line, and then the exit, with encoding ${encoding}`, async () => {
    // The viewer stops for longer than node-pty waits, with ever more of the end still in the terminal.
    const runs = [100, 3000, 4500, 6000, 9000, 30_000].map(async (count) => {
      const child = terminal(`${printNumbers(count)}; exit 3`, { encoding });
      const cursor = Catcher.from(child, WINDOW).cursor();
      const expected = Buffer.from(numbers(count));
      const start = [];
      while (cursor.position < expected.length - 45_000) start.push(await cursor.readChunk());
      await Promise.race([gone(child.pid), setTimeout(1000)]);
      await setTimeout(300);
      const { bytes, error } = await collect(cursor);
      assert.ok(Buffer.concat([...start, bytes]).equals(expected), `${count} lines`);
      assert.equal(error.exitCode, 3);
    });
    await Promise.all(runs);
  });
}

test('node-pty: a full catcher holds the command up, and closing it stops the command', async () => {
  const child = terminal('exec yes');
  let seen = 0;
  child.onData((data) => {
    seen += data.length;
  });
  const output = Catcher.from(child, WINDOW);
  await output.cursor().peek(1024);
  await setTimeout(300);
  assert.ok(seen < 200_000, `${seen} bytes came`);
  output.close();
  await gone(child.pid);
});

test('node-pty: the exit decides the end', async () => {
  assert.equal(await Catcher.from(terminal('test -t 1 && echo tty')).cursor().text(), 'tty\r\n');
  await assert.rejects(Catcher.from(terminal('kill -KILL $$')).load(), { signal: 'SIGKILL', exitCode: null });
  assert.equal(await Catcher.from(terminal('exit 1'), { exitCodes: [1] }).load(), 0);
});

test('node-pty: a terminal whose output has begun to be lost, or is taken, is refused', async () => {
  const [late, taken] = [terminal(OBLIGING), terminal(OBLIGING)];
  const output = Catcher.from(taken);
  await new Promise((resolve) => late.onData(resolve));
  assert.throws(() => Catcher.from(late), /straight after spawn/);
  await firstNumber(output);
  assert.throws(() => Catcher.from(taken), /another catcher/);
  late.kill();
  output.close();
  await Promise.all([gone(late.pid), gone(taken.pid)]);
});
