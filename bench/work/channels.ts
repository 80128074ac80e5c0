import { Effect, Queue } from "npm:effect@4.2.1";
import { BoundedChannel, Service } from "@weft/weft";
import { share } from "./sum.mjs";

/** One producer, one consumer, one value at a time. */
export const oneValue = {
  Weft: (count: number, capacity: string) => {
    const service = new Service();
    return async () => {
      const channel = new BoundedChannel<number>(Number(capacity));
      service.execute(async () => {
        for (let n = 0; n < count; n++) await channel.push(n);
      });
      return await service.execute(async () => {
        let sum = 0;
        for (let n = 0; n < count; n++) sum += await channel.valuePop();
        return share(sum, count);
      });
    };
  },
  "`TransformStream`": (count: number, capacity: string) => async () => {
    // The capacity is on the readable side, where it lets writes complete ahead of the reader.
    const strategy = { highWaterMark: Number(capacity) };
    const stream = new TransformStream<number, number>({}, undefined, strategy);
    const [writer, reader] = [stream.writable.getWriter(), stream.readable.getReader()];
    const producer = (async () => {
      for (let n = 0; n < count; n++) await writer.write(n);
    })();
    let sum = 0;
    for (let n = 0; n < count; n++) sum += (await reader.read()).value!;
    await producer;
    return share(sum, count);
  },
  // No channel: the least that a value can cost when each side awaits it.
  "two bare awaits": (count: number) => async () => {
    let sum = 0;
    for (let n = 0; n < count; n++) sum += await Promise.resolve(await Promise.resolve(n));
    return share(sum, count);
  },
  "Effect's Queue": (count: number, capacity: string) => () =>
    Effect.runPromise(Effect.gen(function* () {
      const queue = yield* Queue.bounded<number>(Number(capacity));
      yield* Effect.forkChild(Effect.gen(function* () {
        for (let n = 0; n < count; n++) yield* Queue.offer(queue, n);
      }));
      let sum = 0;
      for (let n = 0; n < count; n++) sum += yield* Queue.take(queue);
      return share(sum, count);
    })),
};
