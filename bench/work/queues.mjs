// Jobs that do nothing, so that only the queue is timed. Each contender has one connection that
// pushes, and two that consume, of which one blocks. Both remove a job when it is done.
import { importPeer } from "./peers.mjs";

const { Redis } = await importPeer("ioredis");
const connect = (url) => new Redis(url, { maxRetriesPerRequest: null });

// Each of these starts a consumer, and gives the function that pushes a job to it.
async function weft(url, concurrency, onJob) {
  const { RedisChannel } = await import("@weft/weft/channel/redis");
  const name = crypto.randomUUID();
  const producer = new RedisChannel(connect(url), name);
  new RedisChannel(connect(url), name, { blockingClient: connect(url) })
    .consume(({ n }) => Promise.resolve(onJob(n)), { concurrency });
  return (n) => producer.push({ n });
}

async function bullMq(url, concurrency, onJob) {
  const { Queue, Worker } = await importPeer("bullmq");
  const name = crypto.randomUUID();
  const queue = new Queue(name, { connection: connect(url) });
  const options = { connection: connect(url), concurrency };
  new Worker(name, ({ data }) => Promise.resolve(onJob(data.n)), options);
  return (n) => queue.add("job", { n }, { removeOnComplete: true });
}

const contenders = (measure) => ({
  Weft: measure(weft),
  BullMQ: measure(bullMq),
});

/** `width` pushes at a time and as many handlers, until the last job has run. */
export const throughput = contenders((open) => async (count, url, width) => {
  let onJob;
  const push = await open(url, Number(width), (n) => onJob(n));
  return async () => {
    let [next, done, sum] = [0, 0, 0];
    const allDone = new Promise((resolve) =>
      onJob = (n) => {
        sum += n;
        if (++done === count) resolve();
      }
    );
    const producer = async () => {
      while (next < count) await push(next++);
    };
    await Promise.all([allDone, ...Array.from({ length: Number(width) }, producer)]);
    return sum / count;
  };
});

/** Long enough for a consumer that polls to have backed off as far as it does. */
const IDLE = 120;

/** The median time from the call of a push until an idle consumer's handler starts. */
export const pickUp = contenders((open) => async (count, url) => {
  let onJob;
  const push = await open(url, 1, () => onJob(performance.now()));
  return async () => {
    const times = [];
    for (let n = 0; n < count; n++) {
      await new Promise((resolve) => setTimeout(resolve, IDLE));
      const began = performance.now();
      const [started] = await Promise.all([new Promise((it) => onJob = it), push(n)]);
      times.push(started - began);
    }
    return { cost: times.sort((a, b) => a - b)[count >> 1] * 1e6, work: `${times.length}` };
  };
});
