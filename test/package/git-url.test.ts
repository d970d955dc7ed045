import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { CONSUMED, consume, copyCheckout, makeProject, makeTempFolder, run } from './project.js';

// npm installs the build tools, and then builds twice.
test('the package builds itself when installed from a git URL', { timeout: 300_000 }, async () => {
  const temp = makeTempFolder();
  onTestFinished(() => rmSync(temp, { recursive: true, force: true }));
  const repository = join(temp, 'repository');
  const project = join(temp, 'project');
  copyCheckout(repository, { built: false });
  const settings = ['user.name=Test', 'user.email=test@example.invalid', 'commit.gpgSign=false'];
  const git = (...args) => run(repository, 'git', ...settings.flatMap((setting) => ['-c', setting]), ...args);
  await git('init');
  await git('add', '--all');
  await git('commit', '--message', 'The working tree');

  await makeProject(project, `git+${pathToFileURL(repository)}`);

  expect(await consume(project, 'import.mjs', 'require.cjs')).toEqual(CONSUMED);
  expect(existsSync(join(project, 'node_modules/bytecatcher/dist/index.d.ts'))).toBe(true);
});
