export type { OfOptions } from './by-hand.js';
export { type ChunkingOptions, checkChunking } from './chunking/check.js';
export type { FetchOptions } from './fetch/fetch.js';
export type { UseOptions } from './fixture.js';
export type { PlayOptions } from './playback/options.js';
export type { Playback } from './playback/playback.js';
export type { RecordOptions } from './record/options.js';
export { type Recordable, Recording } from './recording.js';
