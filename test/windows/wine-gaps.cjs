// Each Node process under Wine loads this first. It stands in for two things that Wine 8 lacks.

const childProcess = require('node:child_process');

// Setting TCP keep-alive fails, and `fetch` then cannot connect. The permission model forbids this cure.
if (!process.permission) process.binding('tcp_wrap').TCP.prototype.setKeepAlive = () => 0;

// taskkill has no /t, so it is given each descendant's id.
const { spawnSync } = childProcess;
childProcess.spawnSync = (file, ...rest) => {
  const [args, options] = rest;
  if (!/taskkill\.exe$/.test(file) || !args.includes('/t')) return spawnSync(file, ...rest);
  const tree = withDescendants(Number(args[args.indexOf('/pid') + 1]));
  const [root] = tree.map((pid) => spawnSync(file, ['/pid', `${pid}`, '/f'], options));
  return root;
};

function withDescendants(root) {
  const { stdout } = spawnSync('wmic', ['process', 'get', 'ParentProcessId,ProcessId'], {
    encoding: 'utf16le',
  });
  const rows = [...stdout.matchAll(/(\d+) +(\d+)/g)].map((row) => row.slice(1).map(Number));
  const tree = new Set([root]);
  for (const member of tree) for (const [parent, pid] of rows) if (parent === member) tree.add(pid);
  return [...tree];
}
