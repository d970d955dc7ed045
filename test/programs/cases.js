import { getEventListeners } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { SEED, seeded } from '../support/random.js';
import { countDescriptors } from '../support/system.js';
import { eventually, PATIENCE_MS } from './patience.js';

const LOG_LINES = 60;
const HANDLES = ['Timeout', 'ProcessWrap', 'PipeWrap', 'FSReqCallback'];

/**
 * A test that calls `run` with `count` seeds, or as many as `CASES` says. A case also fails if it hangs, raises
 * a warning or an unhandled rejection, or leaves a descriptor, a child, a timer or a listener behind.
 */
export function testCases(name, count, run) {
  test(name, { timeout: 0 }, async () => {
    const directory = mkdtempSync(join(tmpdir(), 'bytecatcher-cases-'));
    try {
      for (let seed = 0; seed < Number(process.env.CASES ?? count); seed++) {
        await runCase(name, new Trial(seed, directory), run);
      }
    } finally {
      rmSync(directory, { recursive: true, maxRetries: 5 });
    }
  });
}

/** What one case works with. */
class Trial {
  lines = [];
  signals = [];
  cleanUps = [];

  constructor(seed, directory) {
    this.seed = seed;
    this.random = seeded(seed);
    this.directory = directory;
    this.file = join(directory, `${seed}`);
  }

  /** Notes a step, to be shown if the case fails. */
  log(...values) {
    this.lines.push(values);
    // A thread that is blocked for good reports nothing, so TRACE shows each step at once.
    if (process.env.TRACE) writeSync(2, `${SEED + this.seed}: ${show(values)}\n`);
  }

  /** An `AbortController` whose signal must have no listener left at the end. */
  controller() {
    const controller = new AbortController();
    this.signals.push(controller.signal);
    return controller;
  }

  defer(cleanUp) {
    this.cleanUps.push(cleanUp);
  }
}

async function runCase(name, trial, run) {
  const before = resources();
  let fail;
  const failed = new Promise((_, reject) => {
    fail = reject;
  });
  const watchdog = setTimeout(() => fail(new Error('The case hangs')), 3 * PATIENCE_MS).unref();
  process.on('unhandledRejection', fail).on('warning', fail);
  try {
    await Promise.race([failed, run(trial)]).finally(async () => {
      for (const cleanUp of trial.cleanUps.reverse()) await cleanUp();
    });
    await Promise.race([failed, eventually(() => leak(before, trial))]);
  } catch (cause) {
    throw new Error(report(name, trial), { cause });
  } finally {
    clearTimeout(watchdog);
    process.off('unhandledRejection', fail).off('warning', fail);
    rmSync(trial.file, { force: true });
  }
}

function resources() {
  const active = process.getActiveResourcesInfo();
  const counts = HANDLES.map((kind) => [kind, active.filter((other) => other === kind).length]);
  return { descriptor: countDescriptors(), ...Object.fromEntries(counts) };
}

function leak(before, { signals, directory, seed }) {
  const grown = Object.entries(resources()).find(([kind, count]) => count > before[kind]);
  if (grown) return `a ${grown[0]} is left open`;
  if (readdirSync(directory).some((name) => name !== `${seed}`)) return 'a temp file is left';
  if (process.listenerCount('exit') > exitListeners) return 'an exit listener is left';
  return (
    signals.some((signal) => getEventListeners(signal, 'abort').length > 0) && 'an abort listener is left'
  );
}

// Each of the two builds adds one for good.
const exitListeners = process.listenerCount('exit') + 2;

function report(name, { seed, lines }) {
  const shown = lines.length > LOG_LINES ? [lines[0], ['…'], ...lines.slice(-LOG_LINES)] : lines;
  const file = relative('.', expect.getState().testPath);
  return [
    `Seed ${SEED + seed} failed. Replay: SEED=${SEED} CASES=${seed + 1} npx vitest run ${file} -t '${name}$'`,
    ...shown.map((values) => `  ${show(values)}`),
  ].join('\n');
}

function show(values) {
  const options = { breakLength: Infinity, compact: true, maxStringLength: 40 };
  return values.map((value) => (typeof value === 'string' ? value : inspect(value, options))).join(' ');
}
