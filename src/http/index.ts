export { type DownloadOptions, download } from './download.js';
export type { ServeOptions } from './options.js';
export { respond } from './respond.js';
export { send } from './send.js';
