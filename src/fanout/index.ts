export type { AsyncOptions } from '../threads/call-queue.js';
export { Fanout, type FanoutOptions } from './fanout.js';
export type { Subscriber } from './subscriber.js';
