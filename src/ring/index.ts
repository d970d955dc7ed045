export type { AsyncOptions, SyncOptions } from '../threads/call-queue.js';
export type { Handle } from '../threads/handle.js';
export type { RingOptions, RingReaderOptions } from './options.js';
export type { RingReader } from './reader.js';
export { Ring, type RingHandle } from './ring.js';
export type { RingTag } from './tags.js';
export type { RingWriter } from './writer.js';
