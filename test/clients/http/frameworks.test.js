import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { Catcher } from 'bytecatcher';
import { download } from 'bytecatcher/http';
import { collect } from '../../support/bytes.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const NODE = [process.execPath];
const RUNTIMES = {
  express: NODE,
  fastify: NODE,
  hono: NODE,
  'hono-native-response': NODE,
  bun: [here('../node_modules/.bin/bun')],
  deno: [here('../node_modules/.bin/deno'), 'run', '--allow-all', '--no-lock'],
};
const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };

const curl = (...args) => Catcher.from(spawn('curl', ['-q', '--noproxy', '*', '-sfN', ...args]));

async function outcome(output) {
  const { bytes, error } = await collect(output);
  if (error && error.exitCode === undefined) throw error;
  return [`${bytes}`, error?.exitCode ?? 0];
}

for (const [framework, [command, ...args]] of Object.entries(RUNTIMES)) {
  describe(framework, { timeout: 60_000 }, () => {
    let server;
    let origin;
    before(async () => {
      server = Catcher.from(spawn(command, [...args, here('server.js'), framework], { env }));
      origin = `http://127.0.0.1:${Number(await server.cursor().readUntil('\n'))}`;
    });
    after(() => server.close());

    const act = async (name, action) =>
      (await fetch(`${origin}/${name}/${action}`, { method: 'POST' })).text();

    test('curl follows a stream to its end', async () => {
      const output = curl('--compressed', `${origin}/live`);
      await output.readAt(0, 10);
      await act('live', 'write');
      await output.readAt(10, 3);
      await act('live', 'end');
      assert.deepEqual(await outcome(output), ['0123456789abc', 0]);
    });

    test('curl takes a range, resumes a file, and asks for the length', async (t) => {
      const folder = mkdtempSync(join(tmpdir(), 'bytecatcher-'));
      t.after(() => rmSync(folder, { recursive: true }));
      const file = join(folder, 'log');
      await curl('-r', '0-3', '-o', file, `${origin}/file`).load();
      assert.equal(readFileSync(file, 'utf8'), '0123');
      await act('file', 'end');
      await curl('-C', '-', '-o', file, `${origin}/file`).load();
      assert.equal(readFileSync(file, 'utf8'), '0123456789');
      assert.match(await curl('-I', `${origin}/file`).cursor().text(), /^content-length: 10\r$/im);
    });

    test('curl gets the stored bytes of a failed stream, and an error', async () => {
      const early = curl(`${origin}/failed`);
      await early.readAt(0, 10);
      await act('failed', 'fail');
      for (const output of [early, curl(`${origin}/failed`)]) {
        const [text, exitCode] = await outcome(output);
        assert.equal(text, '0123456789');
        // A transfer that was closed early, or reset.
        assert.ok([18, 56].includes(exitCode), `curl exited with ${exitCode}`);
      }
    });

    test('a client that leaves a quiet stream holds no cursor', async () => {
      const output = curl(`${origin}/quiet`);
      await output.readAt(0, 10);
      assert.equal(await act('quiet', 'count'), '1');
      output.close();
      while ((await act('quiet', 'count')) !== '0');
    });

    for (const ending of ['end', 'fail']) {
      test(`download gets every byte, and then sees the stream ${ending}`, async () => {
        const copy = Catcher.from(download(`${origin}/${ending}`));
        await copy.readAt(0, 10);
        await act(ending, 'flood');
        await act(ending, ending);
        const { bytes, error } = await collect(copy);
        assert.ok(
          bytes.equals(Buffer.concat([Buffer.from('0123456789'), Buffer.alloc(3_000_000, 'abcdefg')])),
        );
        assert.equal(error?.status ?? error, ending === 'fail' ? 502 : undefined);
      });
    }
  });
}
