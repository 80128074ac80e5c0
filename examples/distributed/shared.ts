// What the front and the workers agree on.
import { createClient } from "npm:redis@6.4.0";
import { RedisChannel, type RedisClient } from "@weft/weft/channel/redis";

/** Count the primes below `limit`. */
export interface Job {
  id: string;
  limit: number;
}

export const RESULT_SECONDS = 600;

export const resultKey = (id: string) => `primes:result:${id}`;

export async function connect(url: string | undefined) {
  if (url === undefined) throw new Error("Pass the URL of a Redis server as the first argument");
  // The client reconnects by itself; without a listener its first error would end the process.
  const client = createClient({ url }).on("error", (error) => console.error(`Redis: ${error}`));
  return Object.assign(await client.connect(), { [Symbol.dispose]: () => client.destroy() });
}

/** A worker passes a second connection, on which it hears of a job at once. */
export function openJobs(client: RedisClient, blockingClient?: RedisClient): RedisChannel<Job> {
  return new RedisChannel(client, "primes", {
    upperBound: 100,
    lowerBound: 50,
    redeliverAfter: 5000,
    blockingClient,
  });
}

/** The jobs that failed each time. */
export function openFailedJobs(client: RedisClient) {
  return new RedisChannel<{ value: Job; error: string; attempts: number }>(client, "failed primes");
}
