import assert from 'node:assert/strict';
import { attempt, idOf, item, MORTAL, settle, supervise } from './common.js';

const SMALL = { maxReceivers: 3, maxItemBytes: 16 };

/** Offers `count` items, and returns the numbers of those that were accepted. */
function offer(sender, count) {
  const accepted = [];
  for (let id = 1; id <= count; id++) {
    if (sender.offer(item(id))) accepted.push(id);
    sender.wakeAll();
  }
  return accepted;
}

/** Whatever the receiver does, it gets exactly the offers that were accepted. */
const offering = (count, { end }) =>
  async function main({ Handoff, spawn, race, seen }) {
    const handoff = Handoff.create(SMALL);
    const sender = handoff.sender();
    const child = spawn('receiver', handoff.share());
    race();
    seen.push(offer(sender, count));
    if (end) await sender.end();
    assert.deepEqual((await child.exit).seen, seen[0]);
  };

function receiver({ Handoff, race, seen }, handle) {
  const opened = Handoff.attach(handle).receiver();
  race();
  for (let next = opened.receiveSync(); next; next = opened.receiveSync()) seen.push(idOf(next));
}

/** A receiver that is already waiting when the race starts, and then does `giveUp`. */
const givingUp = (giveUp) =>
  async function receiver({ Handoff, race, seen }, handle) {
    const opened = Handoff.attach(handle).receiver();
    const controller = new AbortController();
    const pending = settle(opened.receive({ signal: controller.signal }), 'stop', 'ERR_CLOSED');
    race();
    giveUp(opened, controller);
    const result = await pending;
    if (typeof result !== 'string') seen.push(idOf(result));
  };

export const handoff = {
  'handoff-offer': {
    about: 'offering and ending against receiving',
    main: offering(2, { end: true }),
    receiver,
  },

  'handoff-timeout': {
    about: 'an offer against a timeout',
    main: offering(2, { end: false }),
    receiver({ Handoff, race, seen }, handle) {
      const opened = Handoff.attach(handle).receiver();
      race();
      const result = attempt(() => opened.receiveSync({ timeout: 1 }), 'ERR_TIMEOUT');
      if (result !== 'ERR_TIMEOUT') seen.push(idOf(result));
    },
  },

  'handoff-signal': {
    about: 'an offer against an abort of the call',
    main: offering(1, { end: false }),
    receiver: givingUp((_, controller) => controller.abort(new Error('stop'))),
  },

  'handoff-close': {
    about: 'an offer against closing the receiver',
    main: offering(1, { end: false }),
    receiver: givingUp((opened) => opened.close()),
  },

  'handoff-receiver-terminated': {
    about: 'a receiver that is terminated at any step, and released: the next in its slot starts empty',
    async main({ Handoff, spawn, race }) {
      const handoff = Handoff.create({ ...SMALL, maxReceivers: 1 });
      const sender = handoff.sender();
      const handle = handoff.share();
      const gone = supervise(spawn('receiver', handle, MORTAL), handoff, handle);
      race();
      offer(sender, 1);
      await gone;
      assert.equal(sender.offer(item(2)), false);
      const pending = handoff.receiver().receive();
      assert.equal(sender.offer(item(3)), true);
      sender.wakeAll();
      assert.equal(idOf(await pending), 3);
    },
    receiver({ Handoff, race }, handle) {
      race();
      attempt(() => Handoff.attach(handle).receiver().receiveSync({ timeout: 1 }), 'ERR_TIMEOUT');
    },
  },

  'handoff-sender-terminated': {
    about: 'a sender that is terminated at any step, and released: an accepted offer still arrives',
    async main({ Handoff, spawn, race }) {
      const handoff = Handoff.create(SMALL);
      const handle = handoff.share();
      const gone = supervise(spawn('sender', handle, MORTAL), handoff, handle);
      const pending = settle(handoff.receiver().receive(), 'ERR_SOURCE_FAILED');
      race();
      const result = await pending;
      const [accepted] = (await gone).seen;
      if (accepted || result !== 'ERR_SOURCE_FAILED') assert.equal(idOf(result), 1);
    },
    async sender({ Handoff, race, seen }, handle) {
      const sender = Handoff.attach(handle).sender();
      race();
      seen.push(sender.offer(item(1)));
      sender.wakeAll();
      await sender.end();
    },
  },

  'handoff-many': {
    about: 'a sender and three receivers',
    large: true,
    async main({ Handoff, spawn, race }) {
      const handoff = Handoff.create(SMALL);
      const sender = handoff.sender();
      const exits = [1, 2, 3].map(() => spawn('receiver', handoff.share()).exit);
      race();
      const accepted = offer(sender, 9);
      await sender.end();
      assert.deepEqual((await Promise.all(exits)).flatMap(({ seen }) => seen).sort(), accepted);
    },
    receiver,
  },
};
