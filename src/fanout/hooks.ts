import { describe, isError } from '../errors.js';

/** Callbacks that watch a `Fanout`. They may call back into it. One that throws causes a process warning. */
export interface HookOptions<T> {
  /** Called for each item that is published. */
  onPublish?: ((item: T) => void) | undefined;
  /** Called with the new `size` after each call that changes it. */
  onSizeChange?: ((size: number) => void) | undefined;
  /** Called once for each item, when no subscriber needs it any more. */
  onConsumed?: ((item: T) => void) | undefined;
}

type HookName = keyof HookOptions<unknown>;

/**
 * Collects events while the log changes, and calls the hooks only when the change is complete. So a hook may
 * throw, or call back into the fanout, and events still come in order.
 */
export class Hooks<T> {
  private due: Array<[HookName, T | number]> = [];
  private size = 0;
  private flushing = false;

  constructor(private readonly options: HookOptions<T>) {}

  published(item: T): void {
    if (this.options.onPublish) this.due.push(['onPublish', item]);
  }

  consumed(item: T): void {
    if (this.options.onConsumed) this.due.push(['onConsumed', item]);
  }

  flush(size: number): void {
    if (this.options.onSizeChange && size !== this.size) this.due.push(['onSizeChange', size]);
    this.size = size;
    if (this.flushing || this.due.length === 0) return;
    this.flushing = true;
    for (const [name, value] of this.due) this.call(name, value);
    this.due = [];
    this.flushing = false;
  }

  // The call that set off the hook has succeeded. Throwing from it would lose a read item or repeat a publish.
  private call(name: HookName, value: T | number): void {
    const hook = this.options[name] as (value: T | number) => void;
    try {
      hook(value);
    } catch (cause) {
      const why = isError(cause) ? cause.message : describe(cause);
      const warning = new Error(`The ${name} hook of a Fanout threw: ${why}`, { cause });
      process.emitWarning(Object.assign(warning, { name: 'FanoutHookWarning' }));
    }
  }
}
