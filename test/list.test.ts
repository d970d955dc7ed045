import { expect, test } from 'vitest';
import { List } from '../src/list.js';
import { seeded } from './support/random.js';

test('a list keeps its order through any pushes and removals', () => {
  const random = seeded(1);
  const members = Array.from({ length: 6 }, (_, id) => ({ id, previous: undefined, next: undefined }));
  const list = new List();
  let model = [];
  for (let step = 0; step < 2000; step++) {
    const member = random.pick(members);
    if (!model.includes(member.id) && random.chance(0.6)) {
      list.push(member);
      model.push(member.id);
    } else {
      list.remove(member);
      model = model.filter((id) => id !== member.id);
    }
    const ids = [];
    for (let next = list.first; next; next = next.next) ids.push(next.id);
    expect([ids, list.last?.id]).toEqual([model, model.at(-1)]);
  }
});
