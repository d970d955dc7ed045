import { Catcher } from 'bytecatcher';
import { WINDOW } from '../contenders/window.js';
import { GiB, timed } from '../workloads/round.js';

/** Prints `count` numbered lines, in turn a hundred to stdout and a hundred to stderr, and then a last one. */
function printing(count) {
  const program = `BEGIN {
    for (i = 0; i < ${count}; i++) {
      out = int(i / 100) % 2 ? "/dev/stderr" : "/dev/stdout"
      print "\\033[32mcompiled\\033[0m module " i > out
      if (i % 100 == 99) fflush(out)
    }
    print "ready after ${count} lines"
  }`;
  return Catcher.spawn('awk', [program], { ...WINDOW, stderr: 'separate', realPipes: true });
}

/** `read(run, count)` is timed from the start of the command, with one and with ten times the lines. */
function linesRow(name, title, read) {
  const contender = (name, role, factor) => ({
    name,
    role,
    run: ({ size }) =>
      timed(async () => {
        const run = await printing(size * factor);
        await read(run, size * factor);
        await run.stop();
        run.close();
      }),
  });
  const contenders = [contender('100,000 lines', 'base', 1), contender('1,000,000 lines', 'ours', 10)];
  return { name, title, kind: 'growth', size: 100_000, step: 200, contenders };
}

async function waitForLast(run, count) {
  const [, found] = await run.waitFor(/^ready after (\d+)/);
  if (Number(found) !== count) throw new Error(`Wrong match: ${found}`);
}

async function checkLines(run, count) {
  const next = { stdout: 0, stderr: 100 };
  let seen = 0;
  for await (const { text, stream } of run.lines()) {
    if (!text.endsWith(` ${next[stream]}`) && !text.startsWith('ready'))
      throw new Error(`Wrong line: ${text}`);
    next[stream] += next[stream] % 100 === 99 ? 101 : 1;
    seen++;
  }
  if (seen !== count + 1) throw new Error(`${seen} lines came, of ${count + 1}`);
}

function bothEnds({ size }) {
  return timed(async () => {
    const script = `echo first; head -c ${size} /dev/zero; echo last`;
    const run = await Catcher.spawn('sh', ['-c', script], WINDOW);
    const { stdout } = await run.result({ head: 6, tail: 5 });
    run.close();
    if (stdout !== `first\n[... ${size} bytes left out ...]\nlast\n`)
      throw new Error(`Wrong text: ${stdout}`);
  });
}

export const rows = [
  linesRow(
    'growth-run-wait',
    "Ten times the lines on two outputs before a run's waitFor matches",
    waitForLast,
  ),
  linesRow('growth-run-lines', 'Ten times the lines on two outputs, through run.lines()', checkLines),
  {
    name: 'memory-result',
    title: "Both ends of a command's 1 GiB, through a 4 MiB window",
    kind: 'memory',
    size: GiB,
    contenders: [{ name: 'run.result', role: 'ours', run: bothEnds }],
  },
];
