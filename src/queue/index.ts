export type { CodecName, ItemInput } from '../channel/codec.js';
export type { AsyncOptions, SyncOptions } from '../threads/call-queue.js';
export type { Handle } from '../threads/handle.js';
export type { Consumer } from './consumer.js';
export { Handoff, type HandoffHandle, type HandoffOptions } from './handoff.js';
export type { Producer } from './producer.js';
export type { Receiver } from './receiver.js';
export type { Sender } from './sender.js';
export { WorkQueue, type WorkQueueHandle, type WorkQueueOptions } from './work-queue.js';
