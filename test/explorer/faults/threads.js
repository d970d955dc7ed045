export const threads = {
  'a blocked call does not look again after arming the bell': {
    scenario: 'catcher-publish',
    file: 'threads/call-queue.ts',
    edits: [['const snapshot = this.bell.arm(); result = attempt();', 'const snapshot = this.bell.arm();']],
  },
  'a blocked call that polls does not look again after arming the bell': {
    scenario: 'catcher-publish-polled',
    file: 'threads/call-queue.ts',
    edits: [['const snapshot = this.bell.arm(); result = attempt();', 'const snapshot = this.bell.arm();']],
  },
  'a pending call does not look again after arming the bell': {
    scenario: 'catcher-publish-async',
    file: 'threads/call-queue.ts',
    edits: [['snapshot = this.bell.arm(); } else {', 'this.wait(this.bell.arm()); break; } else {']],
  },
  'a pending call does not keep its thread alive': {
    scenario: 'catcher-publish-async',
    file: 'threads/lifetime.ts',
    edits: [['idleTimer.ref();', 'idleTimer.unref();']],
  },
  'a pending call stays with a bell that is not armed again': {
    scenario: 'catcher-keep-listening',
    file: 'threads/bell.ts',
    edits: [
      ['listeners.first && this.armIfLocal()', 'this.words.shared ? undefined : this.words.load(this.at)'],
    ],
  },
  'a publication can undo a seal': {
    scenario: 'catcher-abort',
    file: 'threads/length-index.ts',
    edits: [['this.words.replaceWide(this.at, word, length)', 'this.words.storeWide(this.at, length)']],
  },
  'a slot is claimed by a plain store': {
    scenario: 'catcher-max-cursors',
    file: 'threads/reader-table.ts',
    edits: [
      ['this.words.replace(base + HOLDER, 0, holder)', '(this.words.store(base + HOLDER, holder), true)'],
    ],
  },
  'release does not wake those whom a terminated thread was waking': {
    scenario: 'ring-writer-terminated',
    file: 'threads/bell.ts',
    edits: [['this.words.add(this.at, 2); this.wake();', 'this.ring();']],
  },
};
