export const latest = {
  'a Latest reader pins the newest cell without asking first': {
    scenario: 'latest-publish',
    file: 'latest/protocol.ts',
    edits: [
      [
        'if (!words.replace(at, generation | (held + 1), generation | REQUESTED)) return NO_CELL;',
        'const seen = this.newest; words.store(at, generation | (seen + 1)); return seen;',
      ],
    ],
  },
  "a value's version is stored after it is published": {
    scenario: 'latest-publish',
    file: 'latest/writer.ts',
    edits: [
      ['this.#protocol.cells.setVersion(cell, version);', ''],
      [
        'this.#version = version;',
        'this.#protocol.cells.setVersion(cell, version); this.#version = version;',
      ],
    ],
  },
};
