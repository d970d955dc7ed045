import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { parseCommand, USAGE } from './harness/command.js';
import { judge } from './harness/judge.js';
import { measure } from './harness/measure.js';
import { describeRun, rowAsText } from './harness/tables.js';
import { rows } from './rows/index.js';

function readCommand() {
  try {
    return parseCommand(process.argv.slice(2), rows);
  } catch (error) {
    console.error(`${error.message}\nSee --help for the rows and the options.`);
    process.exit(2);
  }
}

async function run(command) {
  const print = command.json ? console.error : console.log;
  const results = {
    date: new Date().toISOString(),
    node: process.version,
    hardware: {
      cpu: cpus()[0]?.model ?? 'unknown CPU',
      cores: availableParallelism(),
      memoryGiB: Math.round(totalmem() / 2 ** 30),
      platform: `${process.platform} ${process.arch}`,
    },
    scale: command.scale,
    rows: [],
  };
  print(describeRun(results));
  for (const row of command.rows) {
    const result = judge(row, await measure(row, command));
    results.rows.push(result);
    print(`\n${rowAsText(result)}`);
  }

  const json = JSON.stringify(results, null, 2);
  if (command.json) console.log(json);
  if (results.rows.some((row) => row.contenders.some(({ error }) => error))) {
    console.error(`\nA contender failed${command.save ? ', so nothing was saved' : ''}.`);
    process.exitCode = 1;
  } else if (command.save) {
    writeFileSync(new URL('./results.json', import.meta.url), `${json}\n`);
  }
}

const command = readCommand();
if (command.help)
  console.log(`${USAGE}\n${rows.map((row) => `  ${row.name.padEnd(20)}${row.title}`).join('\n')}`);
else await run(command);
