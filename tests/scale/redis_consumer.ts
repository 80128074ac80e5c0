// One process of redis_consume_test.ts: `redis_consumer.ts <url> <log> <lease>`. It logs when each
// run of a job begins and ends, on a clock that all processes share.
import { createClient } from "npm:redis@6.4.0";
import { Service, sleepFor } from "@weft/weft";
import { RedisChannel } from "@weft/weft/channel/redis";

const [url, path, lease] = Deno.args;
const connect = () => createClient({ url }).on("error", () => {}).connect();
const [client, blockingClient] = [await connect(), await connect()];
{
  using file = await Deno.open(path, { create: true, append: true });
  const log = (...fields) =>
    file.writeSync(new TextEncoder().encode(`${JSON.stringify([Date.now(), ...fields])}\n`));
  const timeout = 30_000;
  await using jobs = new RedisChannel(client, "jobs", {
    redeliverAfter: +lease,
    blockingClient,
    timeout,
  });
  await using deadLetter = new RedisChannel(client, "dead", { timeout });
  const onError = (error) => error.message === "poison" || console.log(error);
  await using service = new Service({ onError });
  const stop = () => service.stop({ timeout: 2000 });
  Deno.addSignalListener("SIGTERM", stop);

  const handler = async ({ n, kind }, { attempt }) => {
    log("began", n, attempt);
    let end = "cancelled";
    try {
      await sleepFor(kind === "long" ? 5 * lease : 5);
      end = kind === "poison" ? "failed" : "done";
      if (kind === "poison") throw new Error("poison");
    } finally {
      log(end, n, attempt);
    }
  };

  const options = { concurrency: 32, maxAttempts: 4, deadLetter, backoff: () => 20 };
  service.execute(() => jobs.consume(handler, options));
  await service.run();
  Deno.removeSignalListener("SIGTERM", stop);
}
client.destroy();
blockingClient.destroy();
