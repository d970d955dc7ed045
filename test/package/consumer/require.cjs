const { Catcher } = require('bytecatcher');
const { Fanout } = require('bytecatcher/fanout');
const { Latest } = require('bytecatcher/latest');
const { Handoff, WorkQueue } = require('bytecatcher/queue');
const { Ring } = require('bytecatcher/ring');
const { start } = require('./jobs.cjs');

start({ Catcher, Ring, Fanout, Latest, WorkQueue, Handoff });
