import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import ts from 'typescript';

// Runs the README's examples as they stand, in a small project that has what they take for granted.

const PROJECT = {
  'package.json': JSON.stringify({
    type: 'module',
    scripts: { test: 'node say.js', build: 'node say.js', dev: 'node serve.js' },
  }),
  'say.js': "console.log('all is well');",
  'serve.js': `import { createServer } from 'node:http';
    const server = createServer((_, response) => response.end('all is well')).listen(0, 'localhost', () => {
      console.log(\`ready on http://localhost:\${server.address().port}/\`);
    });
    setTimeout(process.exit, 100_000).unref();`,
};

/** For each example, something that only its code has, and what it must print. */
const EXPECTED = [
  [/waitFor/, /^all is well\n.*ready on http/s],
  [/Recording\./, /^data: all is well/],
  [/\.bytes\(\)/, /all is well\n\d+ bytes/],
  [/new Worker/, /^(5\n){4}$/],
];

/** A name and a function for each example in the README of the package at `root`. */
export function readmeTests(root, runtime = [process.execPath]) {
  const blocks = [...readFileSync(join(root, 'README.md'), 'utf8').matchAll(/^```ts\r?\n(.*?)^```/gms)];
  assert.ok(blocks.length >= EXPECTED.length);
  return blocks.map(([, code], index) => [
    `example ${index + 1} of the README runs`,
    async () => {
      const expected = EXPECTED.find(([mark]) => mark.test(code));
      assert.ok(expected, 'Add this example to EXPECTED.');
      assert.match(await run(code, root, runtime), expected[1]);
    },
  ]);
}

async function run(code, root, [command, ...args]) {
  const cwd = mkdtempSync(join(tmpdir(), 'bytecatcher-readme-'));
  const server = createServer((_, response) => response.end('data: all is well\n\n'));
  try {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const source = code.replaceAll('localhost:8080', `127.0.0.1:${server.address().port}`);
    // Node 20 has no `using`.
    const program = ts.transpile(source, { target: 'es2022', module: 'esnext' });
    for (const [name, text] of Object.entries({ ...PROJECT, 'main.js': program })) {
      writeFileSync(join(cwd, name), text);
    }
    for (const name of ['package.json', 'dist']) {
      cpSync(join(root, name), join(cwd, 'node_modules/bytecatcher', name), { recursive: true });
    }
    const env = {
      ...process.env,
      BYTECATCHER_MODE: 'auto',
      FORCE_COLOR: undefined,
      NO_COLOR: '1',
      npm_config_update_notifier: 'false',
    };
    const running = promisify(execFile)(command, [...args, 'main.js'], { cwd, env });
    running.child.stdin.on('error', () => {}).end('input');
    return (await running).stdout;
  } finally {
    server.close();
    await rm(cwd, { recursive: true, maxRetries: 10 });
  }
}
