const COMPACT_FROM = 1024;

/**
 * The items that some subscriber still needs, by position. A subscriber is counted only at its own position,
 * and not on each item ahead of it, so neither appending nor reading gets slower with more subscribers.
 */
export class ItemLog<T> {
  /** The position of the oldest item held. */
  head = 0;
  /** The position that the next item will get. */
  tail = 0;
  /** The position of index 0 in the arrays. */
  private base = 0;
  private items: Array<T | undefined> = [];
  /** How many subscribers read each position next. It has an entry for `tail` too. */
  private subscribersAt: number[] = [0];
  /** When each item entered the backlog, which is all but the newest `capacity` items. */
  private backlogTimes: number[] = [];

  append(item: T): void {
    this.items.push(item);
    this.subscribersAt.push(0);
    this.backlogTimes.push(0);
    this.tail++;
  }

  at(position: number): T {
    return this.items[position - this.base] as T;
  }

  slice(from: number, to: number): T[] {
    return this.items.slice(from - this.base, to - this.base) as T[];
  }

  enter(position: number): void {
    this.subscribersAt[position - this.base]++;
  }

  leave(position: number): void {
    this.subscribersAt[position - this.base]--;
  }

  enterBacklog(from: number, to: number, time: number): void {
    this.backlogTimes.fill(time, from - this.base, to - this.base);
  }

  backlogTimeAt(position: number): number {
    return this.backlogTimes[position - this.base];
  }

  /** Whether there is an oldest item, and every subscriber is past it. */
  get canShift(): boolean {
    return this.subscribersAt[this.head - this.base] === 0 && this.head < this.tail;
  }

  shift(): T {
    const item = this.at(this.head);
    this.items[this.head - this.base] = undefined;
    const free = ++this.head - this.base;
    if (free >= COMPACT_FROM && free >= this.tail - this.head) {
      this.items = this.items.slice(free);
      this.subscribersAt = this.subscribersAt.slice(free);
      this.backlogTimes = this.backlogTimes.slice(free);
      this.base = this.head;
    }
    return item;
  }
}
