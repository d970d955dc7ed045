import { Cells } from '../channel/cells.js';
import { ACTIVE, Channel, type ChannelSettings, type ChannelType } from '../channel/channel.js';
import type { ItemSettings } from '../channel/codec.js';
import { type ReaderTable, roleOf, type Slot } from '../threads/reader-table.js';
import { fence } from '../threads/words.js';

export const HANDOFF: ChannelType<'Handoff'> = {
  kind: 'Handoff',
  writer: 'sender',
  reader: 'receiver',
  limit: 'maxReceivers',
  bellPerReader: true,
};

export type HandoffChannel = Channel<'Handoff', ChannelSettings & ItemSettings>;

// The roles of a receiver's slot.
export const BUSY: number = ACTIVE;
const WAITING = 2;
export const FILLED = 3;

/**
 * The protocol of `Handoff`. Each receiver's slot has a cell, and its role goes from busy to waiting to filled
 * and back. The sender writes the cell of a waiting receiver first, and then swaps the role to filled. A
 * receiver that gives up swaps it to busy. Only one of the two swaps succeeds, so an offer is either delivered
 * or refused, and neither side is ever left waiting for the other to finish a step.
 */
export class Mailboxes {
  private readonly cells: Cells;
  private readonly slots: ReaderTable;
  /** The slot that the sender tries first. */
  private turn = 0;
  /** The slots that the sender has filled since it last woke them. */
  private readonly unwoken = new Set<number>();

  constructor(private readonly channel: HandoffChannel) {
    const { settings, readers } = channel;
    const offset = Channel.bytesNeeded(HANDOFF, settings.maxReaders);
    this.cells = new Cells(settings.memory, offset, settings.maxItemBytes);
    this.slots = readers;
  }

  static allocate(maxReceivers: number, maxItemBytes: number): SharedArrayBuffer {
    return Cells.allocate(
      Channel.bytesNeeded(HANDOFF, maxReceivers),
      maxReceivers,
      maxItemBytes,
      'maxReceivers',
    );
  }

  /** Gives `item` to the next waiting receiver in turn, and says whether there was one. */
  deliver(item: Uint8Array): boolean {
    const { slots } = this;
    for (let tried = 0, size = slots.size; tried < size; tried++) {
      const index = (this.turn + tried) % size;
      const status = slots.status(index);
      if (roleOf(status) !== WAITING) continue;
      this.cells.write(index, item);
      if (!slots.recast(index, status, FILLED)) continue;
      this.turn = index + 1;
      this.unwoken.add(index);
      return true;
    }
    return false;
  }

  /** Wakes the receivers that were given an item, and lets the others sleep. */
  wake(): void {
    for (const index of this.unwoken) this.channel.bellOf(index).ring();
    this.unwoken.clear();
  }

  startWaiting(slot: Slot): void {
    this.change(slot, BUSY, WAITING);
  }

  /** Says `false` if it is too late, because an offer has been accepted. */
  stopWaiting(slot: Slot): boolean {
    return this.change(slot, WAITING, BUSY) || slot.role !== FILLED;
  }

  /** The item of a filled slot, or `undefined` if the slot was released during the copy. */
  collect(slot: Slot): Buffer | undefined {
    const copy = this.cells.copy(slot.index);
    fence();
    return this.change(slot, FILLED, BUSY) ? copy : undefined;
  }

  private change(slot: Slot, from: number, to: number): boolean {
    return this.slots.recast(slot.index, slot.status - roleOf(slot.status) + from, to);
  }
}
