import { setTimeout } from 'node:timers/promises';

const [module, rowName, contenderName] = process.argv.slice(2);
const loading = import(module);

/** The collector and the compiler work on in the background, which would slow the next contender. */
async function fallQuiet() {
  for (let tries = 0; tries < 50; tries++) {
    const before = process.cpuUsage();
    await setTimeout(5);
    const { user, system } = process.cpuUsage(before);
    if (user + system < 1000) return;
  }
}

process.on('disconnect', () => process.exit());
process.on('message', async (round) => {
  const row = (await loading).rows.find(({ name }) => name === rowName);
  const ms = await row.contenders.find(({ name }) => name === contenderName).run(round);
  await fallQuiet();
  process.send({ ms, peakBytes: process.resourceUsage().maxRSS * 1024 });
});
