import assert from "node:assert/strict";
import { range, ROOT, until } from "../support/mod.ts";
import { testsOf } from "../redis/support.ts";

const JOBS = 10_000;
const LEASE = 1500;
const kindOf = (n) => n % 1000 === 7 ? "long" : n % 250 === 3 ? "poison" : "plain";

/** Starts redis_consumer.ts. `runs()` reads its log; a run that was killed ends with the process. */
async function startConsumer({ stack, redis }) {
  const log = await Deno.makeTempFile();
  stack.defer(() => Deno.remove(log));
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "tests/scale/redis_consumer.ts", redis.url, log, `${LEASE}`],
    cwd: ROOT,
    stdin: "null",
    stdout: "piped",
  }).spawn();
  let result, killedAt;
  const ended = child.output().then((output) => result = output);
  stack.defer(() => (result ?? child.kill("SIGKILL"), ended));
  function runs() {
    const all = [];
    for (const line of Deno.readTextFileSync(log).split("\n").slice(0, -1)) {
      const [time, event, n, attempt] = JSON.parse(line);
      if (event === "began") {
        all.push({ n, attempt, began: time, ended: killedAt, end: "unfinished" });
      } else Object.assign(all.findLast((run) => run.n === n), { ended: time, end: event });
    }
    return all;
  }
  const kill = (signal) => (child.kill(signal), killedAt = Date.now(), ended);
  const hasLongJob = () =>
    runs().some(({ n, end }) => kindOf(n) === "long" && end === "unfinished");
  return { runs, kill, hasLongJob, result: () => result };
}

testsOf("RedisChannel.consume")(
  "10,000 jobs in three processes, with SIGKILL, SIGTERM, poison and long jobs",
  async (it) => {
    const consumers = await Promise.all(range(3).map(() => startConsumer(it)));
    await until(
      async () => /blocked_clients:3/.test(await it.client.info("clients")),
      "all wait",
      60_000,
    );
    const jobs = it.open();
    const push = (from, to) =>
      Promise.all(range(to).slice(from).map((n) => jobs.push({ n, kind: kindOf(n) })));
    /** Ends a process in the middle of a long job, and starts another in its place. */
    async function replaceOne(signal) {
      let victim;
      await until(() => victim = consumers.find((each) => !each.result() && each.hasLongJob()));
      await victim.kill(signal);
      consumers.push(await startConsumer(it));
      return victim;
    }
    const began = performance.now();
    const [, killed] = await Promise.all([push(0, 4000), replaceOne("SIGKILL")]);
    const [, stopped] = await Promise.all([push(4000, 8000), replaceOne("SIGTERM")]);
    await push(8000, JOBS);
    await jobs.close();
    await until(() => consumers.every(({ result }) => result()), "the consumers end", 90_000);

    for (const consumer of consumers) {
      const { code, signal, stdout } = consumer.result();
      assert.equal(signal ?? code, consumer === killed ? "SIGKILL" : 0);
      assert.equal(new TextDecoder().decode(stdout), "");
    }
    const all = consumers.flatMap(({ runs }) => runs()).sort((a, b) => a.began - b.began);
    const byJob = Map.groupBy(all, ({ n }) => n);
    const dead = it.open({}, it.client, "dead");
    await dead.close();
    const letters = new Map();
    await dead.consume((letter) => letters.set(letter.value.n, letter));
    for (const n of range(JOBS)) {
      const runs = byJob.get(n);
      assert.equal(runs.at(-1).end === "done", kindOf(n) !== "poison", `job ${n}`);
      assert.equal(letters.get(n)?.attempts, kindOf(n) === "poison" ? 4 : undefined, `job ${n}`);
      runs.reduce((earlier, later) => {
        assert.ok(earlier.ended <= later.began, `job ${n} ran twice at once`);
        return later;
      });
    }
    const nextRun = (run) => byJob.get(run.n).find(({ began }) => began > run.began);
    const cutShort = (consumer, end) => consumer.runs().filter((run) => run.end === end);
    const [died, givenBack] = [cutShort(killed, "unfinished"), cutShort(stopped, "cancelled")];
    assert.ok(died.length > 0 && givenBack.length > 0);
    for (const run of died) assert.ok(run.attempt === 4 || nextRun(run).attempt > run.attempt);
    for (const run of givenBack) assert.equal(nextRun(run).attempt, run.attempt);
    assert.equal(all.filter(({ end }) => end === "cancelled").length, givenBack.length);
    assert.deepEqual(await jobs.stats(), { waiting: 0, inFlight: 0, oldestAge: 0, isClosed: true });
    console.log(
      `${all.length} runs in ${(performance.now() - began).toFixed(0)} ms: ${letters.size} dead ` +
        `letters, ${died.length} runs killed, ${givenBack.length} given back`,
    );
  },
);
