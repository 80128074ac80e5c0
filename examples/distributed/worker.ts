// Does jobs, one at a time: `worker.ts <redis url>`. Start or kill any number, on any machine.
import { Service } from "@weft/weft";
import {
  connect,
  type Job,
  openFailedJobs,
  openJobs,
  RESULT_SECONDS,
  resultKey,
} from "./shared.ts";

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
using blockingClient = await connect(Deno.args[0]);
await using jobs = openJobs(client, blockingClient);
await using deadLetter = openFailedJobs(client);
// On SIGTERM the job in hand is finished, or given back if that takes too long.
await using service = new Service({ workers: 1, stopOnSignals: true });

async function doJob({ id, limit }: Job, { attempt }: { attempt: number }): Promise<void> {
  // On a thread, so that this one is free to extend the job's lease.
  const primes = await service.async(countPrimes, limit);
  // A job can come twice, which storing under its id makes harmless.
  const result = JSON.stringify({ limit, primes, worker: Deno.pid, attempt });
  await client.setEx(resultKey(id), RESULT_SECONDS, result);
}

service.execute(() => jobs.consume(doJob, { maxAttempts: 3, deadLetter }));
console.log(`Worker ${Deno.pid} is ready`);
await service.run();
