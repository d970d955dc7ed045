import assert from 'node:assert/strict';
import { MORTAL } from './scenarios/common.js';

/** A scenario in which each of `programs` is a thread, with the same few words. `main` reports what they saw. */
function toy(programs, { options, check } = {}) {
  const play = (index) => (tools, memory) => {
    const words = new tools.globals.Int32Array(memory);
    tools.race();
    return programs[index](tools.globals.Atomics, words, tools.seen);
  };
  const roles = programs.map((_, index) => [`thread${index + 1}`, play(index)]);
  return {
    ...Object.fromEntries(roles),
    async main({ globals, spawn, race, seen }) {
      const memory = new globals.SharedArrayBuffer(16);
      const exits = roles.map(([role], index) => spawn(role, memory, index === 0 ? options : undefined).exit);
      race();
      seen.push(...(await Promise.all(exits)).map((exit) => exit.seen), [...new Int32Array(memory)]);
      check?.(new Int32Array(memory));
    },
  };
}

const increment = (_, words) => words[0]++;

function setThenWake(atomics, words) {
  atomics.store(words, 0, 1);
  atomics.notify(words, 1);
}

function pollCarelessly(atomics, words) {
  while (atomics.load(words, 0) === 0) atomics.wait(words, 1, 0, 100);
}

const shuffle = (mine, theirs) => (atomics, words, seen) => {
  atomics.store(words, mine, 1);
  seen.push(atomics.load(words, theirs), atomics.add(words, 2, mine + 1), atomics.load(words, 3));
  seen.push(atomics.compareExchange(words, theirs, 1, 2), atomics.load(words, mine), atomics.load(words, 2));
};

export const scenarios = {
  'lost-update': toy([increment, increment], { check: (words) => assert.equal(words[0], 2) }),
  'missed-wake-up': toy([setThenWake, pollCarelessly]),
  livelock: toy([
    (atomics, words) => {
      while (atomics.load(words, 0) === 0);
    },
  ]),
  'unhandled-rejection': toy([() => void Promise.reject(new Error('unheard'))]),
  'three-stores': toy([(_, words) => [0, 1, 2].map((at) => Reflect.set(words, at, 1))], { options: MORTAL }),
  shuffle: toy([shuffle(0, 1), shuffle(1, 0)]),
};
