import { afterEach, expect, test, vi } from 'vitest';
import { findCommand } from '../../src/windows/find-command.js';

const ENV = { Path: 'C:\\one;;C:\\two\\', PathExt: '.COM;.EXE;.BAT;.CMD;.JS' };

/** Looks for `command` from C:\work, on a disk that has only `files`. */
function find(command, files, env = {}) {
  vi.stubEnv('NoDefaultCurrentDirectoryInExePath', undefined);
  const exists = (path) => files.some((file) => file.toLowerCase() === path.toLowerCase());
  return findCommand(command, 'C:\\work', { ...ENV, ...env }, exists);
}

afterEach(() => vi.unstubAllEnvs());

test.each([
  ['a shim, and not the Unix script beside it', 'npm', ['C:\\two\\npm.cmd', 'C:\\two\\npm']],
  ['the earlier folder, whatever the extension', 'a', ['C:\\one\\a.cmd', 'C:\\two\\a.exe']],
  ['the earlier extension within a folder', 'a', ['C:\\one\\a.exe', 'C:\\one\\a.bat', 'C:\\one\\a.cmd']],
  ['the current folder first', 'a', ['C:\\work\\a.bat', 'C:\\one\\a.exe']],
  ['no file that another program would open', 'node', ['C:\\two\\node.exe', 'C:\\work\\node.js']],
  ['the extension that is given', 'a.CMD', ['C:\\two\\a.CMD', 'C:\\one\\a.exe']],
  ['a name with a dot in it', 'python3.12', ['C:\\one\\python3.12.bat', 'C:\\one\\python3.12']],
  ['a relative path', './node_modules/.bin/a', ['C:\\work\\node_modules\\.bin\\a.cmd']],
  ['an absolute path', 'D:\\my tools\\a', ['D:\\my tools\\a.cmd']],
])('finds %s', (_, command, files) => {
  expect(find(command, files)).toBe(files[0]);
});

test.each([
  ['the order of PATHEXT', { PathExt: '.CMD;.EXE' }, ['C:\\one\\a.cmd', 'C:\\one\\a.exe']],
  ['an extension left out of PATHEXT', { PathExt: '.EXE' }, ['C:\\two\\a.exe', 'C:\\one\\a.cmd']],
  ['the spelling of PATH that Node passes on', { PATH: 'C:\\new' }, ['C:\\new\\a.cmd', 'C:\\one\\a.cmd']],
  ['a quoted folder', { Path: '"C:\\x;y";C:\\one' }, ['C:\\x;y\\a.cmd', 'C:\\one\\a.cmd']],
  ['a relative folder', { Path: 'bin' }, ['C:\\work\\bin\\a.cmd']],
  [
    'the switch that leaves out the current folder',
    { NoDefaultCurrentDirectoryInExePath: '1' },
    ['C:\\two\\a.cmd', 'C:\\work\\a.cmd'],
  ],
])('obeys %s', (_, env, files) => {
  expect(find('a', files, env)).toBe(files[0]);
});

test('a name with a folder in it is not looked for along PATH', () => {
  expect(find('bin/a', ['C:\\one\\bin\\a.cmd'])).toBeUndefined();
});

test("an environment with no PATH gets this process's, as it does from Node", () => {
  vi.stubEnv('PATH', 'C:\\ours');
  expect(find('a', ['C:\\ours\\a.cmd'], { Path: undefined })).toBe('C:\\ours\\a.cmd');
});
