export { type DownloadOptions, download } from './downloading/download.js';
export type { ServeOptions } from './serving/options.js';
export { respond } from './serving/respond.js';
export { send } from './serving/send.js';
