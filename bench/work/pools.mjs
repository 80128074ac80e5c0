// Tiny tasks on two workers. Node runs the peers too.
import { importPeer } from "./peers.mjs";
import { share } from "./sum.mjs";

const WORKERS = 2;

/** With `mode` "together" all are submitted at once, and otherwise each awaits the last. */
function submit(run, count, mode) {
  return async () => {
    let sum = 0;
    if (mode === "together") {
      const tasks = Array.from({ length: count }, (_, n) => run(n));
      for (const value of await Promise.all(tasks)) sum += value;
    } else {
      for (let n = 0; n < count; n++) sum += await run(n);
    }
    return share(sum, count);
  };
}

/** A peer's pool, whose task is the default export of `file`. */
export async function peerPool(name, file, workers) {
  const { default: Pool } = await importPeer(name);
  const filename = new URL(file, import.meta.url).href;
  return new Pool({ filename, minThreads: workers, maxThreads: workers });
}

function peer(name) {
  return async (count, mode) => {
    const pool = await peerPool(name, "./pool_task.mjs", WORKERS);
    return submit((n) => pool.run(n), count, mode);
  };
}

export const tinyTasks = {
  async Weft(count, mode) {
    const { Service } = await import("@weft/weft");
    const service = new Service({ workers: WORKERS });
    keepWorkers(service);
    const task = (n) => n;
    return submit((n) => service.async(task, n).join(), count, mode);
  },
  piscina: peer("piscina"),
  tinypool: peer("tinypool"),
};

/** Workers stay while `run()` is pending, as the peers' do with `minThreads`. */
export function keepWorkers(service) {
  import("@weft/weft").then(({ sleepFor }) => {
    service.execute(sleepFor, Infinity);
    service.run();
  });
}
