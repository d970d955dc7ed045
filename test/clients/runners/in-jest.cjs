const { ENTRY_POINTS, declare } = require('./scenarios.cjs');

describe.each([
  ['installed after loading', {}, false],
  ['installed before loading', {}, true],
  ['of the legacy kind', { legacyFakeTimers: true }, true],
])('fake timers %s', (_, options, first) => {
  let library;
  beforeAll(() => {
    jest.resetModules();
    if (first) jest.useFakeTimers(options);
    library = Object.assign({}, ...ENTRY_POINTS.map((name) => require(name)));
    if (!first) jest.useFakeTimers(options);
  });
  afterAll(() => jest.useRealTimers());
  declare(
    test,
    () => library,
    (ms) => jest.advanceTimersByTime(ms),
  );
});
