export const catcher = {
  'the length is published before the bytes are stored': {
    scenario: 'catcher-publish',
    file: 'catcher/intake.ts',
    edits: [['core.store.append(', 'core.index.publish(core.store.end + bytes.length); core.store.append(']],
  },
  'the filler does not scan again after saying what it waits for': {
    scenario: 'catcher-window-pulled',
    file: 'catcher/intake.ts',
    edits: [['this.reclaim(this.markFor(count), urgent);', '']],
  },
  'freeing does not look for a cursor that opened during its scan': {
    scenario: 'catcher-open',
    file: 'catcher/holds.ts',
    edits: [['if (this.table.revision === revision) return mark;', 'return mark;']],
  },
  'seeking back does not revise the table': {
    scenario: 'catcher-seek-back',
    file: 'catcher/holds.ts',
    edits: [['if (position < from) this.holds.table.revise();', 'if (position < from) return;']],
  },
  'a handle gives up its place before its cursor has a slot': {
    scenario: 'catcher-hand-over',
    file: 'catcher/reader.ts',
    edits: [['const hold = access.take(', 'access.leavePlace(); const hold = access.take(']],
  },
  'a handle made during a scan is refused the bytes that it holds': {
    scenario: 'catcher-share',
    file: 'catcher/reader.ts',
    edits: [['access.admitsFrom(core.holds.oldest)', 'core.holds.oldest']],
  },
  'an eviction while a cursor opens is reported as something else': {
    scenario: 'catcher-evict',
    file: 'catcher/reader.ts',
    edits: [['!vouched && hold.slot.intact', '!vouched']],
  },
  'a copy is not checked against overwriting': {
    scenario: 'catcher-overwrite',
    file: 'storage/tap.ts',
    edits: [['return position >= this.store.memoryStart;', 'return true;']],
  },
  'the length is read before the seal': {
    scenario: 'catcher-publish',
    file: 'catcher/reader.ts',
    edits: [['return sealed ||', 'return this.core.index.sealed ||']],
  },
  'a cursor does not look for a close after taking its slot': {
    scenario: 'catcher-close-when-idle',
    file: 'catcher/access.ts',
    edits: [['this.assertAdmits(role); } catch', '} catch']],
  },
  'release leaves the seat of a half-opened cursor taken': {
    scenario: 'catcher-reader-terminated',
    file: 'catcher/holds.ts',
    edits: [['this.seats?.release(holder);', '']],
  },
};
