import fs from 'node:fs';

type Done = (error: Error | null) => void;

/** These say that syncing is not possible: on a device, some file systems, a Windows folder or under `--permission`. */
const CANNOT_SYNC = ['EINVAL', 'ENOTSUP', 'EPERM', 'ERR_ACCESS_DENIED'];

/** A descriptor that is closed only after its pending writes. They could land in the next file to get its number. */
export class OpenFile {
  /** How many writes and syncs are pending. */
  private busy = 0;
  private closeLater: (() => void) | undefined;
  private closed = false;

  constructor(private readonly descriptor: number) {}

  /** Throws once it is closed, as the number may then be another file's. */
  get fd(): number {
    if (this.closed) throw new Error('it is closed');
    return this.descriptor;
  }

  // A short write has no error of its own. Writing the rest brings out the cause, such as a full disk.
  write(bytes: Buffer, position: number, done: Done): void {
    this.busy++;
    fs.write(this.descriptor, bytes, 0, bytes.length, position, (error, count) => {
      const unfinished = !error && count < bytes.length;
      if (unfinished && count > 0) this.write(bytes.subarray(count), position + count, done);
      this.release();
      if (!unfinished) done(error);
      else if (count === 0) done(nothingWrittenError());
    });
  }

  writeSync(bytes: Buffer, position: number): void {
    for (let done = 0; done < bytes.length; ) {
      const count = fs.writeSync(this.fd, bytes, done, bytes.length - done, position + done);
      if (count === 0) throw nothingWrittenError();
      done += count;
    }
  }

  /** Waits for the disk: in the background or, if `blocking`, before it returns. */
  sync(call: 'fsync' | 'fdatasync', blocking: boolean, done: Done): void {
    const finish = (error: NodeJS.ErrnoException | null): void => {
      this.release();
      done(CANNOT_SYNC.includes(error?.code ?? '') ? null : error);
    };
    let failure: Error | null = null;
    this.busy++;
    try {
      if (blocking) fs[`${call}Sync`](this.fd);
      else return void fs[call](this.fd, finish);
    } catch (error) {
      failure = error as Error;
    }
    finish(failure);
  }

  /** @param inBackground For a large deleted file, which is slow to close because its blocks are freed then. */
  close(inBackground = false): void {
    if (this.closed) return;
    this.closed = true;
    // What a failed close could report, a failed write or sync has reported already.
    const close = (): void => fs.close(this.descriptor, () => {});
    if (this.busy > 0) this.closeLater = close;
    else if (inBackground) close();
    else {
      try {
        fs.closeSync(this.descriptor);
      } catch {}
    }
  }

  private release(): void {
    if (--this.busy === 0) this.closeLater?.();
  }
}

function nothingWrittenError(): Error {
  return new Error('the system accepted no more bytes');
}
