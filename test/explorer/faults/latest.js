export const latest = {
  'a Latest reader pins the newest cell without asking first': {
    scenario: 'latest-publish',
    file: 'latest/board.ts',
    edits: [
      [
        'if (!words.replace(at, tag | (held + 1), tag | ASKING)) return NO_CELL;',
        'const seen = this.newest; words.store(at, tag | (seen + 1)); return seen;',
      ],
    ],
  },
  "a value's version is stored after it is published": {
    scenario: 'latest-publish',
    file: 'latest/writer.ts',
    edits: [
      ['this.#board.cells.setStamp(cell, version);', ''],
      ['this.#version = version;', 'this.#board.cells.setStamp(cell, version); this.#version = version;'],
    ],
  },
};
