import { writeFileSync } from 'node:fs';
import { Catcher } from 'bytecatcher';
import { pieces } from '../support/bytes.js';
import { limitsOf, randomOptions, randomSize, SAMPLE } from './sample.js';
import { StreamModel } from './stream-model.js';
import { ASYNC_SOURCES, Supply, SYNC_SOURCES } from './supply.js';
import { WriterModel } from './writer-model.js';

const KINDS = [...SYNC_SOURCES, ...ASYNC_SOURCES, ...Array(5).fill('writer')];

/** A small catcher under `policy`, with its model, and with the `supply` or `writer` that feeds it. */
export async function launch(trial, policy) {
  const { random, file } = trial;
  const size = randomSize(random, random.pick([16, 300, 300, 50_000]));
  const stride = Math.ceil(size * random.pick([0.1, 0.5, 1, 2]));
  const kind = policy.inPlace ? 'file' : random.pick(KINDS);
  const options = policy.inPlace ? { file, maxBytes: 2 ** 24 } : randomOptions(trial, policy, size);
  const existing = options.file && random.chance(0.6) ? SAMPLE.slice(0, random.int(0, 2 * size)) : '';
  if (options.file) writeFileSync(file, existing);
  if (existing) options.append = true;
  if (!policy.inPlace && random.chance(0.15)) options.maxCursors = random.int(1, 3);
  trial.log(kind, options, { stride, existing: existing.length });

  const model = (catcher, text, fate, traits = { eager: true }) => {
    const log = (...values) => trial.log(...values);
    const stream = new StreamModel(catcher, limitsOf(options), { stride, log, ...traits });
    return { catcher, options, stream: Object.assign(stream, { text: existing + text, fate }) };
  };
  if (kind === 'file') {
    const { follow } = policy;
    return { ...model(await Catcher.open(file, { follow }), '', follow ? undefined : {}), follows: follow };
  }
  if (kind === 'writer') {
    const { catcher, writer } = Catcher.withWriter(options);
    const launched = model(catcher, '');
    return { ...launched, writer: new WriterModel(launched.stream, writer) };
  }
  const supply = new Supply();
  const sync = SYNC_SOURCES.includes(kind);
  const text = sync ? SAMPLE.slice(-randomSize(random, 30 * stride), -1) : '';
  const fate = sync ? randomFate(random) : undefined;
  for (const chunk of pieces(Buffer.from(text), () => randomSize(random, stride))) supply.offer(chunk);
  if (fate) supply.finish(fate);
  const eager = (options.readAhead ?? (options.file && Infinity)) === Infinity;
  return { ...model(Catcher.from(supply.as(kind), options), text, fate, { eager, sync }), supply };
}

export function randomFate(random) {
  return random.chance(0.3) ? { error: new Error('the source failed') } : {};
}
