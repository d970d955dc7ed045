export const filling = {
  'the system is given the window while a chunk still waits for room': {
    scenario: 'catcher-direct',
    file: 'commands/output/socket-feed.ts',
    edits: [
      ['if (!this.allStored && !this.stable) return undefined;', ''],
      ['this.allStored && host.hasSpareMemory', 'host.hasSpareMemory'],
    ],
  },
  'the system is given a page that still has bytes of the window': {
    scenario: 'catcher-direct-lossy',
    file: 'storage/shared-rope.ts',
    edits: [['if (pageTable && end >= this.nextPage * pageSize) this.addPage(pageTable);', '']],
  },
  'a block is used again under a lent view': {
    scenario: 'catcher-reuse',
    file: 'storage/block-pool.ts',
    edits: [['if (block.lent) return;', '']],
  },
  'a block is used again under a borrowed view': {
    scenario: 'catcher-reuse',
    file: 'storage/block-pool.ts',
    edits: [['block.borrowers === 0 &&', '']],
  },
  'bytes are dropped before a waiting reader has had its turn': {
    scenario: 'catcher-turn',
    file: 'catcher/filling/overflow.ts',
    edits: [['else this.slice.rest();', 'else return false;']],
  },
  'a reader looks whether the filler waits before it says how far it has read': {
    scenario: 'catcher-read-ahead',
    file: 'catcher/state/demand.ts',
    edits: [
      [
        'if (this.eager || !this.words',
        'const { awaited } = this.stream.holds; if (this.eager || !this.words',
      ],
      ['if (this.stream.holds.awaited === 0)', 'if (awaited === 0)'],
    ],
  },
  'readers that have no spare core are not woken when the window is full either': {
    scenario: 'catcher-no-spare-core',
    file: 'catcher/filling/notifier.ts',
    edits: [['if (this.newToOthers > 0)', 'if (this.newToOthers > 0 && !this.lacksSpareCore())']],
  },
};
