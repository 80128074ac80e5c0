// A Redis Cluster and a Sentinel group of real servers on loopback.
import { delay, range, until } from "../support/mod.ts";
import { freePort, startRedis } from "../support/redis.ts";
import { HOST } from "./support.ts";

const SLOTS = 16384;

/** Three primaries, which `stack` ends. */
export async function startCluster(stack) {
  const nodes = [];
  for (const index of range(3)) {
    const bus = freePort();
    const redis = stack.use(
      await startRedis(["--cluster-enabled", "yes", "--cluster-port", `${bus}`]),
    );
    const admin = await redis.connect();
    const send = (...args) => admin.sendCommand(args.map(String));
    const [first, next] = [index, index + 1].map((n) => Math.floor(SLOTS * n / 3));
    await send("CLUSTER", "ADDSLOTSRANGE", first, next - 1);
    await send("CLUSTER", "SET-CONFIG-EPOCH", index + 1);
    for (const other of nodes) await send("CLUSTER", "MEET", HOST, other.redis.port, other.bus);
    nodes.push({ redis, bus, send, id: await send("CLUSTER", "MYID") });
  }
  for (const { send } of nodes) {
    await until(async () => /cluster_state:ok/.test(await send("CLUSTER", "INFO")));
  }
  const slotOf = (key) => nodes[0].send("CLUSTER", "KEYSLOT", key);
  async function ownerOf(key) {
    for (const node of nodes) {
      if (await node.send("EXISTS", key).then(() => true, () => false)) return node;
    }
  }
  /** Moves the key's slot to the next node, key by key, with a pause after each step. */
  async function migrate(key, pause) {
    const [slot, from] = [await slotOf(key), await ownerOf(key)];
    const to = nodes[(nodes.indexOf(from) + 1) % nodes.length];
    await to.send("CLUSTER", "SETSLOT", slot, "IMPORTING", from.id);
    await from.send("CLUSTER", "SETSLOT", slot, "MIGRATING", to.id);
    await delay(pause);
    for (let next; [next] = await from.send("CLUSTER", "GETKEYSINSLOT", slot, 1), next;) {
      await from.send("MIGRATE", HOST, to.redis.port, next, 0, 5000);
      await delay(pause / 10);
    }
    await delay(pause);
    for (const node of new Set([to, from, ...nodes])) {
      await node.send("CLUSTER", "SETSLOT", slot, "NODE", to.id);
    }
  }
  return { nodes, port: nodes[0].redis.port, ownerOf, migrate };
}

/** A primary, its replica and one Sentinel that watches them as "weft", which `stack` ends. */
export async function startSentinel(stack) {
  const flags = ["--repl-diskless-sync-delay", "0"];
  const primary = stack.use(await startRedis(flags));
  const replica = stack.use(await startRedis([...flags, "--replicaof", HOST, `${primary.port}`]));
  const admin = await primary.connect();
  await until(async () => /state=online/.test(await admin.info("replication")));
  admin.destroy();

  const [port, dir] = [freePort(), await Deno.makeTempDir({ prefix: "weft-sentinel-" })];
  stack.defer(() => Deno.remove(dir, { recursive: true }));
  const lines = [
    `bind ${HOST}`,
    `port ${port}`,
    `dir ${dir}`,
    `logfile ${dir}/log`,
    `sentinel monitor weft ${HOST} ${primary.port} 1`,
    "sentinel down-after-milliseconds weft 1500",
    "sentinel failover-timeout weft 5000",
  ];
  await Deno.writeTextFile(`${dir}/conf`, lines.join("\n"));
  await Deno.writeTextFile(`${dir}/log`, "");
  const child = new Deno.Command("redis-server", { args: [`${dir}/conf`, "--sentinel"] }).spawn();
  stack.defer(() => (child.kill("SIGKILL"), child.status));
  const hasLogged = (event) => Deno.readTextFileSync(`${dir}/log`).includes(event);
  await until(() => hasLogged("+slave"));
  return { primary, replica, port, hasSwitched: () => hasLogged("+switch-master") };
}
