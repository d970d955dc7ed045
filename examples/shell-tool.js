// An agent's shell tool: runs a command line with a time limit, and gives a report of bounded size. The model can
// also poll a command that is still running.
import { Catcher } from 'bytecatcher';

async function startShell(line, timeout) {
  const run = await Catcher.spawn(line, {
    shell: true,
    stderr: 'merge',
    killTree: true,
    timeout,
    drainTimeout: 100, // a helper that it leaves in the background does not hold up the report
    realPipes: true,
    whenFull: 'spill',
  });
  const unseen = run.output.cursor({ endAtFailure: true });
  return {
    /** Waits for text that the last poll has not given, or gives `null` at the end. */
    poll: () => unseen.readText({ fatal: false, maxBytes: 4096 }),
    async report() {
      const { exitCode, failure, stdout } = await run.result({ head: 14, tail: 19 });
      await run.stop();
      run.close();
      return `${stdout}(${failure?.timedOut ? 'timed out' : `exit code ${exitCode}`})`;
    },
  };
}

const node = (code) => `"${process.execPath}" -e "${code}"`;

const noisy = await startShell(node("for (let i = 1; i <= 1000; i++) console.log('line', '' + i)"), 60_000);
console.log(`first poll: ${(await noisy.poll()).split('\n')[0]}`);
console.log(await noisy.report());

const hung = await startShell(node('setInterval(() => {}, 1000)'), 200);
console.log(await hung.report());
