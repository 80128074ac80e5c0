import { Mutex as AsyncMutex } from "npm:async-mutex@0.5.0";
import { Sema } from "npm:async-sema@3.1.1";
import { Mutex, Service } from "@weft/weft";

const CONTENDERS = 100;

/**
 * Each reads a counter, suspends and writes it back, so a lock that fails loses updates. All queue
 * up before the first gets in, and the checksum shows that the lock changed hands every time.
 */
function contend(
  start: (body: () => Promise<void>) => PromiseLike<void>,
  lock: () => Promise<unknown>,
  unlock: () => void,
  count: number,
) {
  return async () => {
    let [counter, handOvers, last, queued] = [0, 0, -1, 0];
    const allQueued = Promise.withResolvers<void>();
    const body = async () => {
      const self = ++queued;
      if (self === CONTENDERS) allQueued.resolve();
      for (let n = 0; n < count / CONTENDERS; n++) {
        await lock();
        const seen = counter;
        await null;
        counter = seen + 1;
        if (last !== self) handOvers++;
        last = self;
        unlock();
      }
    };
    await lock();
    const all = Promise.all(Array.from({ length: CONTENDERS }, () => start(body)));
    await allQueued.promise.then(unlock);
    await all;
    return `${counter / count} ${handOvers / count}`;
  };
}

export const contended = {
  Weft: (count: number) => {
    const [service, mutex] = [new Service(), new Mutex()];
    return contend(
      (body) => service.execute(body),
      () => mutex.lock(),
      () => mutex.unlock(),
      count,
    );
  },
  "async-sema": (count: number) => {
    const sema = new Sema(1, { capacity: CONTENDERS });
    return contend((body) => body(), () => sema.acquire(), () => sema.release(), count);
  },
  "async-mutex": (count: number) => {
    const mutex = new AsyncMutex();
    return contend((body) => body(), () => mutex.acquire(), () => mutex.release(), count);
  },
};
