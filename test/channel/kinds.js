import { Latest } from 'bytecatcher/latest';
import { Handoff, WorkQueue } from 'bytecatcher/queue';

const valueIn = (update) => (update === null ? null : update.value);

/** The three buffers behind one face, for the rules that they share. `write` says whether the item went in. */
export const kinds = {
  Latest: {
    Class: Latest,
    sizing: (readers) => ({ maxReaders: readers }),
    writer: (buffer) => buffer.writer(),
    reader: (buffer) => buffer.reader(),
    write: (writer, item) => writer.publish(item) > 0,
    read: (reader, options) => reader.next(options).then(valueIn),
    readSync: (reader, options) => valueIn(reader.nextSync(options)),
  },
  WorkQueue: {
    Class: WorkQueue,
    sizing: (readers) => ({ capacity: 4, maxConsumers: readers }),
    writer: (buffer) => buffer.producer(),
    reader: (buffer) => buffer.consumer(),
    write: (producer, item) => producer.tryPush(item),
    read: (consumer, options) => consumer.pop(options),
    readSync: (consumer, options) => consumer.popSync(options),
  },
  Handoff: {
    Class: Handoff,
    sizing: (readers) => ({ maxReceivers: readers }),
    writer: (buffer) => buffer.sender(),
    reader: (buffer) => buffer.receiver(),
    write(sender, item) {
      const accepted = sender.offer(item);
      sender.wakeAll();
      return accepted;
    },
    read: (receiver, options) => receiver.receive(options),
    readSync: (receiver, options) => receiver.receiveSync(options),
  },
};
