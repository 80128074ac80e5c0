// One process of tests/scale/redis_test.ts: `redis_process.ts <role> <url> <argument> [limit]`.
// A consumer stops after `limit` jobs with the next ones in hand, and waits to be killed.
import { createClient } from "npm:redis@6.4.0";
import { RedisChannel } from "@weft/weft/channel/redis";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";

const [role, url, argument, limit = Infinity] = Deno.args;
const client = createClient({ url, socket: { reconnectStrategy: 20 } }).on("error", () => {});
await client.connect();
const together = (length, work) => Promise.all(Array.from({ length }, work));

if (role === "spend") {
  const limiter = new RedisRateLimiter(client, { ...JSON.parse(argument), timeout: 20_000 });
  await client.incr("ready");
  const { element } = await client.blPop("go", 30);
  let [asked, granted] = [0, 0];
  await together(20, async () => {
    while (asked < 2000 || Date.now() < Number(element)) {
      asked++;
      if ((await limiter.decide("one key")).granted) granted++;
    }
  });
  console.log(JSON.stringify({ asked, granted }));
} else {
  using log = await Deno.open(argument, { create: true, append: true });
  await using jobs = new RedisChannel(client, "jobs", { redeliverAfter: 1500, timeout: 30_000 });
  let taken = 0;
  await together(16, async () => {
    for await (const { value, attempt, ack } of jobs) {
      const time = ++taken > Number(limit) ? 600_000 : 2;
      if (taken === Number(limit) + 1) Deno.writeTextFileSync(`${argument}.stuck`, "");
      await new Promise((resolve) => setTimeout(resolve, time));
      log.writeSync(new TextEncoder().encode(`${value} ${attempt}\n`));
      await ack();
    }
  });
}
client.destroy();
