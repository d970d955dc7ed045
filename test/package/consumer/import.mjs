import { Catcher } from 'bytecatcher';
import { Fanout } from 'bytecatcher/fanout';
import { Latest } from 'bytecatcher/latest';
import { Handoff, WorkQueue } from 'bytecatcher/queue';
import { Ring } from 'bytecatcher/ring';
import { start } from './jobs.cjs';

await start({ Catcher, Ring, Fanout, Latest, WorkQueue, Handoff });
