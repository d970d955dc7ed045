export const catcher = {
  'the length is published before the bytes are stored': {
    scenario: 'catcher-publish',
    file: 'catcher/filling/window.ts',
    edits: [
      [
        'store.append(bytes, stable); this.publish();',
        'this.stream.index.publish(store.end + bytes.length); store.append(bytes, stable);',
      ],
    ],
  },
  'the filler does not scan again after saying what it waits for': {
    scenario: 'catcher-window-pulled',
    file: 'catcher/filling/window.ts',
    edits: [['this.freePassed(this.markFor(count), demanded);', '']],
  },
  'freeing does not look for a cursor that opened during its scan': {
    scenario: 'catcher-open',
    file: 'catcher/state/holds.ts',
    edits: [['if (this.table.revision === revision) return mark;', 'return mark;']],
  },
  'seeking back does not revise the table': {
    scenario: 'catcher-seek-back',
    file: 'catcher/state/holds.ts',
    edits: [['if (position < from) this.holds.table.revise();', 'if (position < from) return;']],
  },
  'a handle gives up its hold before its cursor has a slot': {
    scenario: 'catcher-hand-over',
    file: 'catcher/reading/reader-hold.ts',
    edits: [['const hold = scope.take(', 'scope.releaseHandle(); const hold = scope.take(']],
  },
  'a handle made during a scan is refused the bytes that it holds': {
    scenario: 'catcher-share',
    file: 'catcher/reading/reader-hold.ts',
    edits: [['scope.admitsFrom(stream.holds.oldest)', 'stream.holds.oldest']],
  },
  'an eviction while a cursor opens is reported as something else': {
    scenario: 'catcher-evict',
    file: 'catcher/reading/reader-hold.ts',
    edits: [['!alreadyHeld && hold.slot.intact', '!alreadyHeld']],
  },
  'a copy is not checked against overwriting': {
    scenario: 'catcher-overwrite',
    file: 'storage/store-reader.ts',
    edits: [['return position >= this.store.memoryStart;', 'return true;']],
  },
  'the hold moves on under a borrowed view': {
    scenario: 'catcher-borrow',
    file: 'catcher/reading/reader.ts',
    edits: [['if (holdStays) this.hold.stayUnderView(this); else', '']],
  },
  'a borrowed view is not given back before waiting': {
    scenario: 'catcher-borrow',
    file: 'catcher/reading/reader-hold.ts',
    edits: [['if (this.slot.intact) this.hold.moveTo(position);', '']],
  },
  'a lossy cursor borrows in place': {
    scenario: 'catcher-borrow-lossy',
    file: 'catcher/reading/reader-hold.ts',
    edits: [['&& !this.lossy &&', '&&']],
  },
  'a cursor that can be evicted borrows in place': {
    scenario: 'catcher-borrow-evict',
    file: 'catcher/reading/reader-hold.ts',
    edits: [['policy.honoursHolds &&', '']],
  },
  'bytes that a cancelled seek let go are borrowed in place': {
    scenario: 'catcher-borrow-after-seek',
    file: 'catcher/reading/reader-hold.ts',
    edits: [['&& position >= holds.oldest', '']],
  },
  'the hold moves on before a small read is copied': {
    scenario: 'catcher-cached-view',
    file: 'catcher/reading/reader.ts',
    edits: [['if (!cache?.copy(offset', 'if (cache) this.hold.moveTo(end); if (!cache?.copy(offset']],
  },
  'a cached view outlives a seek that let its bytes go': {
    scenario: 'catcher-cached-view-after-seek',
    file: 'catcher/reading/reader.ts',
    edits: [['this.cache?.clear(); this.hold.loosen(', 'this.hold.loosen(']],
  },
  'a hold that went before it was watched is missed': {
    scenario: 'catcher-revoke',
    file: 'catcher/reading/watcher.ts',
    edits: [['this.check); if (!hold.slot.intact) this.tell(hold);', 'this.check);']],
  },
  'the length is read before the seal': {
    scenario: 'catcher-publish',
    file: 'catcher/reading/reader.ts',
    edits: [['return sealed ||', 'return this.stream.index.sealed ||']],
  },
  'a cursor does not look for a close after taking its slot': {
    scenario: 'catcher-close-when-idle',
    file: 'catcher/reading/scope.ts',
    edits: [['this.assertAdmits(role); } catch', '} catch']],
  },
  'release leaves the permit of a half-opened cursor taken': {
    scenario: 'catcher-reader-terminated',
    file: 'catcher/state/holds.ts',
    edits: [['this.permits?.release(holder);', '']],
  },
};
