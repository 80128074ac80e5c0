import { Service, ThreadChannel } from "@weft/weft";
import { keepWorkers } from "./pools.mjs";
import { share } from "./sum.mjs";

function churn(steps: number): number {
  let state = steps;
  for (let step = 0; step < steps; step++) {
    state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + 1;
  }
  return state;
}

/** One task in eight is twenty times as long as the shortest. */
function uneven(workers: number) {
  return (count: number) => {
    const service = new Service({ workers });
    keepWorkers(service);
    return async () => {
      const lengths = Array.from({ length: count }, (_, n) => n % 8 === 0 ? 20 : 1 + n % 3);
      const tasks = lengths.map((length) => service.async(churn, length * 400_000));
      return (await Promise.all(tasks)).reduce((all, each) => all ^ each);
    };
  };
}

export const unevenTasks = { Weft: uneven(2), "one worker": uneven(1) };

/** A worker sends numbers to the main thread. */
export const smallValues = {
  Weft: (count: number) => {
    const service = new Service({ workers: 1 });
    keepWorkers(service);
    return async () => {
      const channel = new ThreadChannel<number>(1024);
      const producer = service.async(
        async (channel, count) => {
          for (let n = 0; n < count; n++) await channel.push(n);
        },
        channel,
        count,
      );
      let sum = 0;
      for (let n = 0; n < count; n++) sum += await channel.valuePop();
      await producer;
      return share(sum, count);
    };
  },
  "`postMessage`": (count: number) => {
    const source = "onmessage = ({ data }) => { for (let n = 0; n < data; n++) postMessage(n); }";
    const worker = new Worker(`data:text/javascript,${encodeURIComponent(source)}`, {
      type: "module",
    });
    return () =>
      new Promise((resolve) => {
        let [sum, received] = [0, 0];
        worker.onmessage = ({ data }) => {
          sum += data;
          if (++received === count) resolve(share(sum, count));
        };
        worker.postMessage(count);
      });
  },
};
