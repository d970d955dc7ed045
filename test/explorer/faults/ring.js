export const ring = {
  'the ring writer does not look for a reader that joined under its claim': {
    scenario: 'ring-join',
    file: 'ring/protocol.ts',
    edits: [
      ['count > this.room && !this.findRoom(count)', '!this.findRoom(count)'],
      ['while (this.channel.readers.revision !== this.revision)', 'while (false)'],
    ],
  },
  'a ring reader frees items before copying them': {
    scenario: 'ring-hand-over',
    file: 'ring/reader.ts',
    edits: [
      [
        'this.#parts.items.read(this.#at.cell, items, into); this.#assertNothingLost(); this.#at.advance(items);',
        `const { cell } = this.#at; this.#at.advance(items); this.#parts.items.read(cell, items, into);`,
      ],
    ],
  },
  'a ring reader checks for overwriting before its copy': {
    scenario: 'ring-overwrite',
    file: 'ring/reader.ts',
    edits: [
      [
        'this.#parts.items.read(this.#at.cell, items, into); this.#assertNothingLost();',
        'this.#assertNothingLost(); this.#parts.items.read(this.#at.cell, items, into);',
      ],
    ],
  },
  'a waiting peek does not wake the ring writer': {
    scenario: 'ring-window',
    file: 'ring/protocol.ts',
    edits: [['if (count > 0) this.progress.channel.spaceBell.ring();', '']],
  },
  "a tag's serial number is not checked after its copy": {
    scenario: 'ring-tags',
    file: 'ring/tags.ts',
    edits: [['if (this.words.loadWide(base + SERIAL) !== serial) continue;', '']],
  },
};
