export type { RedisClient } from './clients.js';
export { type OpenOptions, type RedisStream, RedisStreams, type RedisStreamsOptions } from './streams.js';
