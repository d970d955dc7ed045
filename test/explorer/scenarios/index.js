import { catcher } from './catcher.js';
import { filling } from './filling.js';
import { handoff } from './handoff.js';
import { latest } from './latest.js';
import { queue } from './queue.js';
import { ring } from './ring.js';

export const scenarios = { ...catcher, ...filling, ...ring, ...latest, ...queue, ...handoff };
