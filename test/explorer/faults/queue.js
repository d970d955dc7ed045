export const queue = {
  'a consumer claims an item before copying it': {
    scenario: 'queue-publish',
    file: 'queue/consumer.ts',
    edits: [
      [
        'if (this.#claim(1)) return this.#codec.decode(copy);',
        'if (this.#claim(1)) return this.#codec.decode(queue.cells.copy(queue.cellAt(position)));',
      ],
    ],
  },
  'a batch is written when there is room for its first item': {
    scenario: 'queue-batch',
    file: 'queue/producer.ts',
    edits: [['this.#makeRoom(batch.length)', 'this.#makeRoom(1)']],
  },
  'a packed batch waits for room for its first item only': {
    scenario: 'queue-batch-packed',
    file: 'queue/producer.ts',
    edits: [['this.#makeRoom(lengths.length)', 'this.#makeRoom(1)']],
  },
  'a batch counts even if its claim fails': {
    scenario: 'queue-batch-drop',
    file: 'queue/consumer.ts',
    edits: [['count > 0 && this.#claim(count)', 'count > 0 && (this.#claim(count) || true)']],
  },
  'a claim is a store instead of a swap': {
    scenario: 'queue-rivals',
    file: 'queue/queue-cells.ts',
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
    edits: [['this.#wakeStalledProducer(position);', '']],
  },
  'a drop that was cut short is not counted': {
    scenario: 'queue-producer-terminated',
    file: 'queue/queue-cells.ts',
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
