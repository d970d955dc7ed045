/** What a member of a `List` carries, so that it can be removed without a search. */
export interface Link<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** A first-in, first-out list from which any member can be removed in constant time. */
export class List<T extends Link<T>> {
  first: T | undefined;
  last: T | undefined;

  push(member: T): void {
    member.previous = this.last;
    if (this.last) this.last.next = member;
    else this.first = member;
    this.last = member;
  }

  /** Removing a member that has left already does nothing. */
  remove(member: T): void {
    const { previous, next } = member;
    if (!previous && this.first !== member) return;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    member.previous = undefined;
    member.next = undefined;
  }
}
