import { CatcherError, closedError } from '../../errors.js';
import { ignore } from '../../sources/foreign.js';
import { now } from '../../threads/clock.js';
import {
  type CopyClient,
  type Discovery,
  type ReplicatedDriver,
  SEED_TIMEOUT_MS,
  type Seed,
  type ServerAddress,
} from '../clients/copy.js';
import { explained } from './replies.js';
import { SLOT_COUNT } from './slot.js';
import { RedisSocket } from './socket.js';

/** Thousands of streams may be failing at once. They cause one question in this time. */
const DOUBT_MS = 50;

type AddressReply = [host: Buffer | null, port: number | Buffer];
type SlotsReply = [first: number, last: number, master: AddressReply, ...replicas: AddressReply[]][];

/** Which master has each slot, as a cluster's nodes or the sentinels say. Under Sentinel, one has them all. */
export class Topology {
  /** Each master, by its `host:port`. */
  masters = new Map<string, CopyClient>();
  /** Whether the last refresh got an answer. If so, a master that is down may yet be replaced. */
  answering = false;
  readonly #slots = new Array<string | undefined>(SLOT_COUNT);
  #discovery: Discovery | undefined;
  /** The first is the one that is asked. */
  #seeds: Seed[] = [];
  #socket: RedisSocket | undefined;
  #refreshing: Promise<void> | undefined;
  #doubtedAt = -Infinity;
  #closed = false;

  constructor(
    private readonly driver: ReplicatedDriver,
    private readonly onRefresh: () => void,
  ) {}

  masterOf(slot: number): string | undefined {
    return this.#slots[slot];
  }

  /** Asks again, unless a question is on its way. It rejects if no seed answers. */
  refresh(): Promise<void> {
    this.#refreshing ??= this.#refresh().finally(() => (this.#refreshing = undefined));
    return this.#refreshing;
  }

  /** For when the master of `slot` has failed. A seed that still names it may be cut off, so the next is asked then. */
  doubt(slot: number): void {
    if (this.#refreshing || now() - this.#doubtedAt < DOUBT_MS) return;
    this.#doubtedAt = now();
    const doubted = this.#slots[slot];
    this.refresh().then(() => this.#slots[slot] === doubted && this.#nextSeed(), ignore);
  }

  close(): void {
    this.#closed = true;
    this.#socket?.destroy(closedError('RedisStreams'));
  }

  async #refresh(): Promise<void> {
    try {
      await this.#askAnySeed();
      this.answering = true;
      this.onRefresh();
    } catch (error) {
      // Every server may have a new address by now, so start again from those that the user gave.
      this.#discovery = undefined;
      this.answering = false;
      throw error instanceof CatcherError ? error : explained(error, 'the connection');
    }
  }

  async #askAnySeed(): Promise<void> {
    if (!this.#discovery) {
      this.#discovery = await this.driver.discover();
      this.#seeds = [...this.#discovery.seeds];
    }
    for (let left = this.#seeds.length; ; left--) {
      if (this.#closed) throw closedError('RedisStreams');
      try {
        return await this.#ask(this.#seeds[0], this.#discovery);
      } catch (error) {
        this.#nextSeed();
        if (left <= 1) throw error;
      }
    }
  }

  async #ask(seed: Seed, discovery: Discovery): Promise<void> {
    if (!this.#socket?.alive) this.#socket = new RedisSocket(seed.copy, SEED_TIMEOUT_MS);
    const ranges = await this.#slotRanges(this.#socket);
    // A node that knows no address of its own leaves the host out.
    const addressOf = ([host, port]: AddressReply): ServerAddress => ({
      host: `${host ?? ''}` || seed.host,
      port: Number(`${port}`),
    });
    const nameOf = ({ host, port }: ServerAddress): string => `${host}:${port}`;

    this.masters = new Map();
    this.#slots.fill(undefined);
    for (const [first, last, master] of ranges) {
      const address = addressOf(master);
      this.masters.set(nameOf(address), discovery.at(address));
      this.#slots.fill(nameOf(address), Number(first), Number(last) + 1);
    }
  }

  async #slotRanges(socket: RedisSocket): Promise<SlotsReply> {
    const { masterName } = this.driver;
    if (masterName === undefined) {
      const ranges = (await socket.send(['CLUSTER', 'SLOTS'])) as SlotsReply;
      if (ranges.length === 0) throw new Error('The cluster has no slots.');
      return ranges;
    }
    const master = await socket.send(['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', masterName]);
    if (!master) {
      const why = `The sentinels know no master named '${masterName}'. Check the client's name option.`;
      throw new CatcherError('ERR_STORAGE', why);
    }
    return [[0, SLOT_COUNT - 1, master as AddressReply]];
  }

  #nextSeed(): void {
    this.#socket?.destroy(new Error('Another server is asked.'));
    this.#seeds.push(...this.#seeds.splice(0, 1));
  }
}
