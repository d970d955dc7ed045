const COMPACT_FROM = 1024;

/**
 * The items that some subscriber still needs, by position. Subscribers are counted where they stand, and not
 * on each item ahead of them, so that neither appending nor moving depends on how many there are.
 */
export class Log<T> {
  /** The position of the oldest item held. */
  head = 0;
  /** The position that the next item will get. */
  tail = 0;
  /** The position of index 0 in the arrays. */
  private base = 0;
  private items: Array<T | undefined> = [];
  /** How many subscribers read each position next. It has an entry for `tail` too. */
  private standing: number[] = [0];
  /** When each item in the backlog entered it. */
  private stamps: number[] = [];

  append(item: T): void {
    this.items.push(item);
    this.standing.push(0);
    this.stamps.push(0);
    this.tail++;
  }

  at(position: number): T {
    return this.items[position - this.base] as T;
  }

  slice(from: number, to: number): T[] {
    return this.items.slice(from - this.base, to - this.base) as T[];
  }

  enter(position: number): void {
    this.standing[position - this.base]++;
  }

  leave(position: number): void {
    this.standing[position - this.base]--;
  }

  stamp(from: number, to: number, time: number): void {
    this.stamps.fill(time, from - this.base, to - this.base);
  }

  stampAt(position: number): number {
    return this.stamps[position - this.base];
  }

  /** Whether there is an oldest item, and every subscriber is past it. */
  get canShift(): boolean {
    return this.standing[this.head - this.base] === 0 && this.head < this.tail;
  }

  shift(): T {
    const item = this.at(this.head);
    this.items[this.head - this.base] = undefined;
    const free = ++this.head - this.base;
    if (free >= COMPACT_FROM && free >= this.tail - this.head) {
      this.items = this.items.slice(free);
      this.standing = this.standing.slice(free);
      this.stamps = this.stamps.slice(free);
      this.base = this.head;
    }
    return item;
  }
}
