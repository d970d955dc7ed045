/**
 * Deliberate faults, each of which the named scenario must catch. `edits` are pairs of a piece of the file and
 * what takes its place. White space in a piece does not have to match.
 */
export const faults = {
  'the length is published before the bytes are stored': {
    scenario: 'catcher-publish',
    file: 'catcher/intake.ts',
    edits: [['core.store.append(', 'core.index.publish(core.store.end + bytes.length); core.store.append(']],
  },
  'a blocked call does not look again after arming the bell': {
    scenario: 'catcher-publish',
    file: 'threads/call-queue.ts',
    edits: [['const ticket = this.bell.arm(); result = attempt();', 'const ticket = this.bell.arm();']],
  },
  'a blocked call that polls does not look again after arming the bell': {
    scenario: 'catcher-publish-polled',
    file: 'threads/call-queue.ts',
    edits: [['const ticket = this.bell.arm(); result = attempt();', 'const ticket = this.bell.arm();']],
  },
  'a pending call does not look again after arming the bell': {
    scenario: 'catcher-publish-async',
    file: 'threads/call-queue.ts',
    edits: [
      [
        'ticket = this.bell.arm(); } else {',
        'this.listening = true; this.bell.listen(this.bell.arm(), this.onRing); break; } else {',
      ],
    ],
  },
  'a pending call does not keep its thread alive': {
    scenario: 'catcher-publish-async',
    file: 'threads/lifetime.ts',
    edits: [['anchor.ref();', 'anchor.unref();']],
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
  'release does not wake those whom a terminated thread was waking': {
    scenario: 'ring-writer-terminated',
    file: 'threads/bell.ts',
    edits: [['this.words.add(this.at, 2); this.wake();', 'this.ring();']],
  },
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
  'a consumer claims an item before copying it': {
    scenario: 'queue-publish',
    file: 'queue/consumer.ts',
    edits: [
      [
        'if (this.#claim(1)) return this.#codec.decode(copy);',
        'if (this.#claim(1)) return this.#codec.decode(backlog.cells.copy(backlog.cellAt(position)));',
      ],
    ],
  },
  'a claim is a store instead of a swap': {
    scenario: 'queue-rivals',
    file: 'queue/backlog.ts',
    edits: [
      [
        'return this.words.replaceWide(HEAD, this.head, this.head + 2 * count);',
        'this.words.storeWide(HEAD, this.head + 2 * count); return true;',
      ],
    ],
  },
  'only a release wakes the producer for a terminated consumer': {
    scenario: 'queue-consumer-unreleased',
    file: 'queue/consumer.ts',
    edits: [['this.#nudgeProducer(position);', '']],
  },
  'a drop that was cut short is not counted': {
    scenario: 'queue-producer-terminated',
    file: 'queue/backlog.ts',
    edits: [['? after + 1 : after', '? after : after']],
  },
  'a receiver can withdraw from an accepted offer': {
    scenario: 'handoff-timeout',
    file: 'queue/mailboxes.ts',
    edits: [['|| slot.role !== FILLED', '|| true']],
  },
  'an offer is accepted before its item is written': {
    scenario: 'handoff-offer',
    file: 'queue/mailboxes.ts',
    edits: [
      ['this.cells.write(index, item);', ''],
      ['this.turn = index + 1;', 'this.cells.write(index, item); this.turn = index + 1;'],
    ],
  },
};

/** A copy of `sources` with the fault in it. Each piece must be in the file exactly once. */
export function withFault(sources, { file, edits }) {
  let source = sources[file] ?? '';
  for (const [piece, replacement] of edits) {
    const pattern = piece.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replace(/\s+/g, '\\s*');
    const parts = source.split(new RegExp(pattern));
    if (parts.length !== 2) {
      throw new Error(`src/${file} has '${piece}' ${parts.length - 1} times, not once. Update the fault.`);
    }
    source = parts.join(replacement);
  }
  return { ...sources, [file]: source };
}
