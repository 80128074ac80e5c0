// One process of a deployment. Its arguments are the folder of the Weft to load and Redis's URL.
// Each line of its input is a JSON array of an operation and its arguments, and gets one answer.
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";
import process from "node:process";
import { createClient } from "npm:redis@6.4.0";

const [folder, url] = Deno.args;
const load = (path) => import(pathToFileURL(`${folder}/${path}`).href);
const { RedisChannel } = await load("channel/redis/mod.ts");
const { RedisRateLimiter } = await load("rate_limit/redis/mod.ts");
const client = await createClient({ url }).connect();

const operations = {
  /** Pushes the values in order, and gives the status of each. */
  async push(name, options, values, waitOptions) {
    await using channel = new RedisChannel(client, name, options);
    const statuses = [];
    for (const value of values) statuses.push(await channel.push(value, waitOptions));
    return statuses;
  },

  /** Pops up to `count` times. Gives `[value, attempt]` for each, or the status that ended it. */
  async pop(name, options, { count, ack, timeout }) {
    await using channel = new RedisChannel(client, name, options);
    const results = [];
    while (results.length < count) {
      const result = await channel.pop({ timeout });
      if (result.status !== "success") return [...results, result.status];
      results.push([result.value, result.attempt]);
      if (ack) await result.ack();
    }
    return results;
  },

  /** Only for today's source: pops one value, and gives it back for `delay`. */
  async nack(name, options, delay) {
    await using channel = new RedisChannel(client, name, options);
    await (await channel.pop()).nack({ delay });
  },

  /** Only for today's source: gives `[value, attempt]` for each job, once the channel is drained. */
  async consume(name, options) {
    const blockingClient = await client.duplicate().connect();
    const results = [];
    try {
      await using channel = new RedisChannel(client, name, { ...options, blockingClient });
      await channel.consume((value, { attempt }) => results.push([value, attempt]));
    } finally {
      blockingClient.destroy();
    }
    return results;
  },

  async close(name) {
    await using channel = new RedisChannel(client, name);
    await channel.close();
  },

  limiter(options, method, ...args) {
    return new RedisRateLimiter(client, { timeout: 20_000, ...options })[method](...args);
  },
};

createInterface({ input: process.stdin }).on("close", () => Deno.exit()).on("line", (line) => {
  const [id, name, ...args] = JSON.parse(line);
  operations[name](...args).then(
    (result) => console.log(JSON.stringify({ id, result })),
    (error) => console.log(JSON.stringify({ id, error: error.stack })),
  );
});
