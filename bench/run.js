import { parseCommand, USAGE } from './harness/command.js';
import { compare } from './harness/compare.js';
import { measure } from './harness/measure.js';
import { describeMachine, loadResults, saveRow } from './harness/results.js';
import { rowAsText } from './harness/tables.js';
import { rows } from './rows/index.js';

function readCommand() {
  try {
    const command = parseCommand(process.argv.slice(2), rows);
    if (command.save && command.rows.length < rows.length) assertSameMachine();
    return command;
  } catch (error) {
    console.error(`${error.message}\nSee --help for the rows and the options.`);
    process.exit(2);
  }
}

function assertSameMachine() {
  const { machine } = loadResults();
  if (machine !== describeMachine()) {
    throw new Error(`The saved results are from ${machine}. On another machine, --save takes every row.`);
  }
}

async function run(command) {
  const print = command.json ? console.error : console.log;
  const results = { machine: describeMachine(), rows: [] };
  print(results.machine + (command.scale === 1 ? '' : `; work scaled by ${command.scale}`));
  for (const row of command.rows) {
    const start = Date.now();
    const result = { ...compare(row, await measure(row, command)), date: new Date(start).toISOString() };
    results.rows.push(result);
    print(`\n${rowAsText(result, Date.now() - start)}`);
    if (result.contenders.some(({ error }) => error)) {
      console.error(`A contender failed${command.save ? ', so this row was not saved' : ''}.`);
      process.exitCode = 1;
    } else if (command.save) {
      saveRow(result, results.machine, rows);
    }
  }
  if (command.json) console.log(JSON.stringify(results, null, 2));
}

const command = readCommand();
if (command.help)
  console.log(`${USAGE}\n${rows.map((row) => `  ${row.name.padEnd(20)}${row.title}`).join('\n')}`);
else await run(command);
