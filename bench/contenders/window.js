import { MiB } from '../workloads/round.js';

export const WINDOW = { retain: 'unread', whenFull: 'wait', maxBytes: 4 * MiB };
