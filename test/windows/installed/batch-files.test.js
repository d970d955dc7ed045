import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { Catcher } from 'bytecatcher';
import { folderWith, job, shim } from './support.js';

const textOf = async (starting) => (await starting).output.cursor().text();
const cwd = folderWith(shim('show', 'console.log(JSON.stringify(process.argv.slice(2)))'));
const received = async (args) => JSON.parse(await textOf(Catcher.spawn('show', args, { cwd })));

test('a command is found by PATH and PATHEXT, also from a worker', async () => {
  const bin = folderWith({ tool: '#!/bin/sh', 'tool.bat': '@echo bat', 'tool.cmd': '@echo cmd' });
  const env = { ...process.env, PATH: bin + delimiter + process.env.PATH };
  assert.equal(await textOf(Catcher.spawn('tool', { env })), 'bat\r\n');
  assert.equal(await textOf(Catcher.spawn('tool.cmd', { env })), 'cmd\r\n');
  assert.equal(await textOf(Catcher.spawn(join(bin, 'tool'))), 'bat\r\n');
  const options = { env: { PATH: bin, PATHEXT: '.CMD;.BAT' } };
  assert.equal(await job('printed', { command: 'tool', options }).result, 'cmd\r\n');
});

test('arguments stay text', async () => {
  const args = [
    ...['', 'a b', 'a\tb', 'é日本', '--name=a,b;c', '/?', '*'],
    ...['"', 'say "a b"', '{"a":"b & c"}', 'a\\"b', 'C:\\folder\\', 'C:\\a folder\\', '\\\\'],
    ...['a&b', 'a|b', '^', 'a^^b', '(a)', '<a>', '!', '!OS!', '"&echo x>made&"', '\\"&echo x>made&'],
  ];
  assert.deepEqual(await received(args), args);
  assert.ok(!existsSync(join(cwd, 'made')));
});

test('a % stays text, or is refused where cmd.exe expands its own expansions', async () => {
  const args = ['100%', '%OS%', '%%', '%1', 'a%20b%20c', '%OS:~0,1%'];
  const echoed = execSync('echo %OUTER%', { env: { OUTER: '%INNER%', INNER: 'twice' }, encoding: 'latin1' });
  if (echoed.startsWith('twice')) await assert.rejects(received(args), /would expand a %/);
  else assert.deepEqual(await received(args), args);
});

test('a batch file can compare a plain argument', async () => {
  const cwd = folderWith({ 'tool.cmd': '@if "%1"=="--help" echo [%~2]' });
  assert.equal(await textOf(Catcher.spawn('tool', ['--help', 'a b'], { cwd })), '[a b]\r\n');
});

test('an argument that cannot be passed starts nothing, and overwrites nothing', async () => {
  const cwd = folderWith({ 'tool.cmd': '@echo x>made', log: 'precious' });
  const options = { cwd, file: join(cwd, 'log'), overwrite: true };
  await assert.rejects(Catcher.spawn('tool', ['a\nb'], options), {
    name: 'TypeError',
    message: /line break/,
  });
  await assert.rejects(Catcher.spawn('tool', ['a'.repeat(9000)], options), /cmd.exe takes 8191/);
  assert.deepEqual([existsSync(join(cwd, 'made')), readFileSync(options.file, 'utf8')], [false, 'precious']);
});

test('a failure names the command, and not cmd.exe', async () => {
  const cwd = folderWith({ 'tool.cmd': '@exit /b 3' });
  await assert.rejects(textOf(Catcher.spawn('tool', { cwd })), {
    exitCode: 3,
    message: /^The command 'tool/,
  });
});

test('a command that cannot start says why', async () => {
  await assert.rejects(Catcher.spawn('no-such-command'), { code: 'ENOENT', message: /no-such-command/ });
  for (const command of [process.execPath, join(cwd, 'show')]) {
    await assert.rejects(Catcher.spawn(command, { cwd: join(cwd, 'show.cmd') }), /is not a folder/);
  }
});

test("npm's own npm.cmd runs a script", async () => {
  const cwd = folderWith({ 'package.json': '{ "scripts": { "test": "node -p 6*7" } }' });
  const npm = async (...args) => (await Catcher.spawn('npm', args, { cwd })).result();
  // Wine prints the comment on npm.cmd's first line.
  assert.match((await npm('test', '--silent')).stdout, /^42$/m);
  await npm('pkg', 'set', 'description=a "b" & c^!');
  assert.equal(JSON.parse(readFileSync(join(cwd, 'package.json'))).description, 'a "b" & c^!');
});
