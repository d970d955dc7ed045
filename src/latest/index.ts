export type { CodecName, ItemInput } from '../channel/codec.js';
export type { AsyncOptions, SyncOptions } from '../threads/call-queue.js';
export type { Handle } from '../threads/handle.js';
export { Latest, type LatestHandle, type LatestInitial, type LatestOptions } from './latest.js';
export type { LatestReader, Versioned } from './reader.js';
export type { LatestWriter } from './writer.js';
