import assert from 'node:assert/strict';
import childProcess from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { test } from 'node:test';
import { Recording } from 'bytecatcher/replay';
import { execa } from 'execa';
import { x } from 'tinyexec';

const FAILS = [process.execPath, ['-e', "console.log('out'); console.error('why'); process.exitCode = 3"]];
const recording = await Recording.record(childProcess.spawn(...FAILS));

function mockSpawn(t, playback) {
  const mock = t.mock.method(childProcess, 'spawn', (_command, _args, options) => playback.toChild(options));
  syncBuiltinESMExports();
  t.after(() => {
    mock.mock.restore();
    syncBuiltinESMExports();
  });
  return mock.mock;
}

const pick = ({ stdout, stderr, exitCode, failed, signal, timedOut }) => ({
  stdout,
  stderr,
  exitCode,
  failed,
  signal,
  timedOut,
});

const versions = { 'execa 9': execa };
if (Number.parseInt(process.versions.node, 10) >= 22) versions['execa 10'] = (await import('execa10')).execa;

for (const [name, run] of Object.entries(versions)) {
  test(`${name} gives the same over a played child`, async (t) => {
    const variants = [
      {},
      { input: 'unread' },
      { lines: true },
      { stdin: 'ignore', stderr: 'ignore' },
      { encoding: 'buffer' },
    ];
    const results = () =>
      Promise.all(variants.map((options) => run(...FAILS, { reject: false, ...options }).then(pick)));
    const real = await results();
    const mock = mockSpawn(t, recording.play({ chunks: 1 }));
    assert.deepEqual(await results(), real);
    assert.deepEqual([real[0].stdout, mock.callCount()], ['out', variants.length]);
  });

  test(`${name} stops a played child that stalls`, async (t) => {
    mockSpawn(t, recording.play({ stallAt: 3 }));
    await assert.rejects(run(...FAILS, { timeout: 50 }), {
      timedOut: true,
      signal: 'SIGTERM',
      stdout: 'out',
    });
  });
}

test('tinyexec gives the same over a played child', async (t) => {
  const real = await x(...FAILS);
  const mock = mockSpawn(t, recording.play());
  assert.deepEqual([await x(...FAILS), mock.callCount()], [real, 1]);
});
