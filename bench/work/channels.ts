import { Effect, Queue } from "npm:effect@4.2.1";
import { BoundedChannel, Service } from "@weft/weft";
import { share } from "./sum.mjs";

const STD = "`Channel` of `@std/async`";

async function stdChannel(count: number, capacity: string) {
  const { Channel } = await import(String("@std/async/channel"));
  return async () => {
    const channel = new Channel({ capacity: Number(capacity) });
    const producer = (async () => {
      for (let n = 0; n < count; n++) await channel.send(n);
    })();
    const consumer = async () => {
      let sum = 0;
      for (let n = 0; n < count; n++) sum += await channel.receive();
      return share(sum, count);
    };
    return (await Promise.all([consumer(), producer]))[0];
  };
}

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
  [STD]: stdChannel,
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

/** The producer still pushes one value at a time, and the consumer takes all that there is. */
export const manyValues = {
  Weft: (count: number, capacity: string) => {
    const service = new Service();
    return async () => {
      const channel = new BoundedChannel<number>(Number(capacity));
      service.execute(async () => {
        for (let n = 0; n < count; n++) await channel.push(n);
        channel.close();
      });
      return await service.execute(async () => {
        let sum = 0;
        while (true) {
          const batch = await channel.popMany(Number(capacity));
          if (batch.status !== "success") return share(sum, count);
          for (const value of batch.value) sum += value;
        }
      });
    };
  },
  [STD]: stdChannel,
};
