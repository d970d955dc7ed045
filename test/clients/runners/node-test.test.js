import { createRequire } from 'node:module';
import { describe, mock, test } from 'node:test';
import { declare, ENTRY_POINTS } from './scenarios.cjs';

const loadedFirst = Object.assign({}, ...(await Promise.all(ENTRY_POINTS.map((name) => import(name)))));
mock.timers.enable();
const loadedLast = Object.assign({}, ...ENTRY_POINTS.map((name) => createRequire(import.meta.url)(name)));
const advance = (ms) => mock.timers.tick(ms);

describe("node:test's fake timers, installed after loading", () => declare(test, () => loadedFirst, advance));
describe("node:test's fake timers, installed before loading", () => declare(test, () => loadedLast, advance));
