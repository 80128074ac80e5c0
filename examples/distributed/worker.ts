// Does jobs, one at a time: `worker.ts <redis url>`. Start or kill any number, on any machine.
import { Service, sleepFor } from "@weft/weft";
import { StoreError } from "@weft/weft/channel/redis";
import { connect, openJobs, RESULT_SECONDS, resultKey, stopOnSignal } from "./shared.ts";

function countPrimes(limit: number): number {
  const isComposite = new Uint8Array(limit);
  let count = 0;
  for (let n = 2; n < limit; n++) {
    if (isComposite[n]) continue;
    count++;
    for (let multiple = n * n; multiple < limit; multiple += n) isComposite[multiple] = 1;
  }
  return count;
}

using client = await connect(Deno.args[0]);
await using jobs = openJobs(client);
await using service = new Service();
stopOnSignal(service);

async function work(): Promise<void> {
  for await (const { value: { id, limit }, attempt, ack } of jobs) {
    const result = { limit, primes: countPrimes(limit), worker: Deno.pid, attempt };
    // A job can come twice, which storing under its id makes harmless. Only then is it done.
    await client.setEx(resultKey(id), RESULT_SECONDS, JSON.stringify(result))
      .then(ack, (error) => console.error(`Job ${id} will be done again: ${error}`));
  }
}

service.execute(async () => {
  while (true) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      console.error(error.message);
      await sleepFor(1000);
    }
  }
});
console.log(`Worker ${Deno.pid} is ready`);
await service.run();
