// One task at a time on one worker, each given a large value and returning a short string.
import task from "./payload_task.mjs";
import { keepWorkers, peerPool } from "./pools.mjs";

const bytes = (size) => new Uint8Array(size).fill(7);
const list = (length, item) => Array.from({ length }, (_, n) => item(n));

const VALUES = {
  copied: bytes,
  moved: bytes,
  // Parsed, so that it is flat, as text from a file or a socket is.
  string: () => JSON.parse(`"${"0123456789".repeat(100_000)}"`),
  records: () =>
    list(10_000, (id) => ({ id, name: `user ${id}`, score: id / 7, tags: ["a", "b"], ok: true })),
  numbers: () => list(100_000, Math.sqrt),
};

/** Only the sending is timed. A moved buffer is gone afterwards, so each task gets a new one. */
function contender(start) {
  return async (count, kind, size) => {
    const send = await start();
    const moves = kind === "moved";
    const make = () => VALUES[kind](Number(size));
    const kept = moves ? undefined : make();
    return async () => {
      const values = list(count, () => kept ?? make());
      const answers = new Set();
      const began = performance.now();
      for (const value of values) answers.add(await send(value, moves));
      const cost = (performance.now() - began) * 1e6 / count;
      return { cost, work: `${[...answers]}, ${values[0].length} left` };
    };
  };
}

export const taskGiven = {
  Weft: contender(async () => {
    const { Service, transfer } = await import("@weft/weft");
    const service = new Service({ workers: 1 });
    keepWorkers(service);
    return (value, moves) => service.async(task, moves ? transfer(value) : value).join();
  }),
  "a bare Web Worker": contender(() => {
    const source = `onmessage = ({ data }) => postMessage((${task})(data))`;
    const url = `data:text/javascript,${encodeURIComponent(source)}`;
    const worker = new Worker(url, { type: "module" });
    let answer;
    worker.onmessage = ({ data }) => answer(data);
    return (value, moves) => {
      worker.postMessage(value, moves ? [value.buffer] : undefined);
      return new Promise((resolve) => answer = resolve);
    };
  }),
  piscina: contender(async () => {
    const pool = await peerPool("piscina", "./payload_task.mjs", 1);
    return (value, moves) => pool.run(value, { transferList: moves ? [value.buffer] : [] });
  }),
};
