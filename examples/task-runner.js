// Runs tasks side by side, prints each line with its task's name, and stops the others when one fails.
import { Catcher } from 'bytecatcher';

const TASKS = {
  watch: 'setInterval(() => {}, 1000)',
  test: "console.log('3 passed'); console.error('1 failed'); process.exitCode = 1",
};

const start = async ([name, code]) => ({
  name,
  run: await Catcher.spawn(process.execPath, ['-e', code], { stderr: 'separate', killTree: true }),
});
const tasks = await Promise.all(Object.entries(TASKS).map(start));

async function follow({ name, run }) {
  for await (const { text, stream, time } of run.lines({ carriageReturn: 'redraw' })) {
    process[stream].write(`${new Date(time).toISOString()} [${name}] ${text}\n`);
  }
  const { failure, exitCode, signal } = await run.result({ tail: 0 });
  if (failure) await Promise.all(tasks.map(({ run }) => run.stop()));
  return `${name}: ${signal ?? `exit code ${exitCode}`}`;
}

console.log((await Promise.all(tasks.map(follow))).join('\n'));
for (const { run } of tasks) run.close();
