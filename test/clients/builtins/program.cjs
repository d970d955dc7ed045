const { Catcher } = require('bytecatcher');
const { respond } = require('bytecatcher/http');
const { Latest } = require('bytecatcher/latest');
const { checkChunking } = require('bytecatcher/replay');
const { useAll } = require('./uses.cjs');

useAll({ Catcher, Latest, checkChunking, respond });
