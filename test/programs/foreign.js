import { createRequire } from 'node:module';

/** The other build knows nothing of this one's catchers, so it attaches just as another thread does. */
export const { Catcher: ForeignCatcher } = createRequire(import.meta.url)('bytecatcher');
