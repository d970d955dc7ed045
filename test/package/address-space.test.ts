import { expect, test } from 'vitest';
import { has } from '../support/system.js';
import { ROOT, run } from './project.js';

const SCRIPT = `
  import { Catcher } from 'bytecatcher';

  const large = Catcher.from(['before ', 'after'], { readAhead: 0 });
  await large.readAt(0, 1);
  try {
    large.share();
  } catch ({ code, message }) {
    console.log(code, message);
  }
  console.log(await large.cursor().text());

  const small = Catcher.from(['shared'], { maxBytes: 2 ** 20 });
  console.log(await Catcher.attach(small.share()).cursor().text());
`;

test.runIf(has.proc() && has.ulimit('-v 3500000'))(
  'share() explains a ulimit -v, and loses nothing',
  async () => {
    // What Node itself needs differs by version.
    const status = await run(
      ROOT,
      process.execPath,
      '--print',
      'fs.readFileSync("/proc/self/status", "utf8")',
    );
    const kibibytes = Number(/VmSize:\s*(\d+)/.exec(status)[1]) + 1.75 * 2 ** 20;
    const command = `ulimit -v ${kibibytes} && exec "$0" --input-type=module --eval "$1"`;
    const output = await run(ROOT, 'sh', '-c', command, process.execPath, SCRIPT);
    expect(output).toMatch(/^ERR_FULL .*Lower maxBytes.*ulimit -v.*\nbefore after\nshared\n$/);
  },
);
