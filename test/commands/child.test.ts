import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { prepareSource } from '../../src/sources/source.js';
import { drive } from '../sources/drive.js';
import { has } from '../support/system.js';

const node = (script, options = {}) => spawn(process.execPath, ['-e', script], options);
const FOREVER = 'setInterval(() => {}, 1000);';

test.each(['child', 'stdout'])(
  'keeps the output of a child that exits unread, given its %s',
  async (given) => {
    const child = node('process.stdout.write("x".repeat(30000))');
    const feed = drive(given === 'child' ? child : child.stdout);
    await once(child, 'exit');
    await setImmediate();
    expect(await feed.text()).toEqual({ text: 'x'.repeat(30000) });
  },
);

test('a failure comes after the data, with the exit code and the last 64 KiB of stderr', async () => {
  const child = node(
    'console.log("out"); console.error("€".repeat(400000) + "\\nwhy?"); process.exitCode = 3',
  );
  let seen = 0;
  child.stderr.on('data', (chunk) => {
    seen += chunk.length;
  });
  const { text, error } = await drive(child).text();
  expect(text).toBe('out\n');
  expect(error).toMatchObject({ code: 'ERR_SOURCE_FAILED', exitCode: 3, signal: null });
  expect(error.stderr).toBe(`${'€'.repeat(21843)}\nwhy?\n`);
  expect(error.message).toMatch(/exited with code 3.*why\?$/);
  expect(seen).toBe(1200006);
});

test('stderr is still drained after another consumer leaves', async () => {
  const child = node('process.stderr.write(Buffer.alloc(2e6), () => console.log("done"))');
  const other = child.stderr.pipe(new PassThrough());
  const result = drive(child).text();
  await once(child.stderr, 'pause');
  child.stderr.unpipe(other);
  expect(await result).toEqual({ text: 'done\n' });
});

test('a signal is a failure, and an abort of the spawn is its cause', async () => {
  const controller = new AbortController();
  const feed = drive(node(`console.log("up"); ${FOREVER}`, { signal: controller.signal }));
  await feed.next();
  controller.abort();
  const { error } = await feed.rest();
  expect(error).toMatchObject({ exitCode: null, signal: 'SIGTERM', cause: { name: 'AbortError' } });
});

// On Windows, Node ignores the closing of its own stdout.
test.runIf(has.sh())('waits for the exit code after stdout has closed', async () => {
  const child = node('fs.closeSync(1); process.stdin.on("end", () => process.exit(2)).resume()');
  const result = drive(child).rest();
  await once(child.stdout, 'end');
  child.stdin.end();
  expect((await result).error.exitCode).toBe(2);
});

test('stdout alone ignores the exit code', async () => {
  expect(await drive(node('console.log("a"); process.exitCode = 1').stdout).text()).toEqual({ text: 'a\n' });
});

test.each([0, 1])('a grandchild that keeps stderr open does not hold up exit code %i', async (code) => {
  const child = node(`
    const options = { stdio: ['ignore', 'ignore', 2], detached: true };
    console.log(child_process.spawn(process.execPath, ['-e', '${FOREVER}'], options).pid);
    console.error('why');
    process.exit(${code})`);
  const { text, error } = await drive(child).text();
  process.kill(Number.parseInt(text, 10));
  expect(error?.stderr).toBe(code ? 'why\n' : undefined);
});

test('a spawn error is passed on as it is', async () => {
  const child = spawn('bytecatcher-no-such-command');
  const [{ error }, [emitted]] = await Promise.all([drive(child).rest(), once(child, 'error')]);
  expect(error).toBe(emitted);
  expect(error.code).toBe('ENOENT');
});

test('a spawn error from before the takeover is still a failure', async () => {
  const child = spawn('bytecatcher-no-such-command');
  await once(child, 'error');
  expect((await drive(child).rest()).error.message).toMatch(/no-such-command' could not be started/);
});

test('cancelling a child that never started signals nothing', async () => {
  const child = spawn('bytecatcher-no-such-command');
  child.kill = vi.fn();
  drive(child).cancel();
  await setImmediate();
  expect(child.kill).not.toHaveBeenCalled();
});

test('cancel kills the child', async () => {
  const child = node(FOREVER);
  drive(child).cancel();
  expect(await once(child, 'close')).toEqual([null, 'SIGTERM']);
});

test.runIf(has.signals())('cancel kills a child that ignores SIGTERM', async () => {
  const child = node(`process.on('SIGTERM', () => {}); console.log('up'); ${FOREVER}`);
  const feed = drive(child);
  await feed.next();
  feed.cancel();
  expect(await once(child, 'close')).toEqual([null, 'SIGKILL']);
});

test('a stdout that is destroyed fails the stream and kills the child', async () => {
  const child = node(FOREVER);
  const result = drive(child).rest();
  child.stdout.destroy();
  expect((await result).error.code).toBe('ERR_STREAM_PREMATURE_CLOSE');
  expect(child.killed).toBe(true);
});

test.each([
  ['exit', 5],
  ['exit', 100000],
  ['close', 5],
])('after %s, %i bytes that Node has discarded never pass for the output', async (event, length) => {
  for (const given of ['child', 'stdout']) {
    const child = node(`process.stdout.write(Buffer.alloc(${length}))`);
    // A pipe that holds less than this would keep the child from exiting.
    const relief = setTimeout(() => child.stdout.resume(), 2000);
    await once(child, event);
    clearTimeout(relief);
    const read = async () => (await drive(given === 'child' ? child : child.stdout).rest()).bytes.length;
    const outcome = await read().catch((error) => error.message);
    expect(`${outcome}`).toMatch(new RegExp(`^${length}$|straight after spawn`));
  }
});

test('a child that has exited without output still gives its exit code', async () => {
  const child = node('process.exit(4)');
  await once(child, 'close');
  expect(await drive(child).text()).toMatchObject({ text: '', error: { exitCode: 4 } });
});

test('refuses a child without piped stdout, or whose stdout is taken', () => {
  expect(() => prepareSource(node('', { stdio: 'ignore' }))).toThrow(/no piped stdout/);
  const child = node('');
  expect(prepareSource(child).eager).toBe(true);
  drive(child.stdout);
  expect(() => prepareSource(child)).toThrow(/another catcher/);
});
