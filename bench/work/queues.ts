// Jobs that do nothing, so that only the queue is timed. Each contender has one connection that
// pushes, and two that consume, of which one blocks. Both remove a job when it is done.
import { Queue, Worker } from "npm:bullmq@6.7.12";
import { Redis } from "npm:ioredis@5.11.1";
import { RedisChannel } from "@weft/weft/channel/redis";

type Push = (n: number) => Promise<unknown>;
type Open = (url: string, concurrency: number, onJob: (n: number) => void) => Push;

const connect = (url: string) => new Redis(url, { maxRetriesPerRequest: null });

const weft: Open = (url, concurrency, onJob) => {
  const name = crypto.randomUUID();
  const producer = new RedisChannel<{ n: number }>(connect(url), name);
  new RedisChannel<{ n: number }>(connect(url), name, { blockingClient: connect(url) })
    .consume(({ n }) => onJob(n), { concurrency });
  return (n) => producer.push({ n });
};

const bullMq: Open = (url, concurrency, onJob) => {
  const name = crypto.randomUUID();
  const queue = new Queue(name, { connection: connect(url) });
  new Worker(name, ({ data }) => Promise.resolve(onJob(data.n)), {
    connection: connect(url),
    concurrency,
  });
  return (n) => queue.add("job", { n }, { removeOnComplete: true });
};

const contenders = <T>(measure: (open: Open) => T) => ({
  Weft: measure(weft),
  BullMQ: measure(bullMq),
});

/** `width` pushes at a time and as many handlers, until the last job has run. */
export const throughput = contenders((open) => (count: number, url: string, width: string) => {
  let onJob: (n: number) => void;
  const push = open(url, Number(width), (n) => onJob(n));
  return async () => {
    const allDone = Promise.withResolvers<void>();
    let [next, done, sum] = [0, 0, 0];
    onJob = (n) => {
      sum += n;
      if (++done === count) allDone.resolve();
    };
    const producer = async () => {
      while (next < count) await push(next++);
    };
    await Promise.all([allDone.promise, ...Array.from({ length: Number(width) }, producer)]);
    return sum / count;
  };
});

/** Long enough for a consumer that polls to have backed off as far as it does. */
const IDLE = 120;

/** The median time from the call of a push until an idle consumer's handler starts. */
export const pickUp = contenders((open) => (count: number, url: string) => {
  let onJob: (time: number) => void;
  const push = open(url, 1, () => onJob(performance.now()));
  return async () => {
    const times = [];
    for (let n = 0; n < count; n++) {
      await new Promise((resolve) => setTimeout(resolve, IDLE));
      const began = performance.now();
      const [started] = await Promise.all([new Promise<number>((it) => onJob = it), push(n)]);
      times.push(started - began);
    }
    return { cost: times.sort((a, b) => a - b)[count >> 1] * 1e6, work: `${times.length}` };
  };
});
