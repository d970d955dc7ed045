export { type Download, type DownloadOptions, download } from './downloading/download.js';
export type { Servable } from './serving/content.js';
export type { ServeOptions } from './serving/options.js';
export { respond } from './serving/respond.js';
export { send } from './serving/send.js';
