import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { CONSUMED, consume, copyCheckout, makeProject, makeTempFolder, run } from '../../package/project.js';

// npm installs the build tools, and then builds twice.
test('the package builds itself when installed from a git URL', { timeout: 300_000 }, async (t) => {
  const temp = makeTempFolder();
  t.after(() => rmSync(temp, { recursive: true, force: true }));
  const repository = join(temp, 'repository');
  const project = join(temp, 'project');
  copyCheckout(repository, { built: false });
  const settings = ['user.name=Test', 'user.email=test@example.invalid', 'commit.gpgSign=false'];
  const git = (...args) => run(repository, 'git', ...settings.flatMap((setting) => ['-c', setting]), ...args);
  await git('init');
  await git('add', '--all');
  await git('commit', '--message', 'The working tree');

  await makeProject(project, `git+${pathToFileURL(repository)}`);

  assert.deepEqual(await consume(project, 'import.mjs', 'require.cjs'), CONSUMED);
  assert.ok(existsSync(join(project, 'node_modules/bytecatcher/dist/index.d.ts')));
});
