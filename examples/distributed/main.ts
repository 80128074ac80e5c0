// Starts a front process and some workers, and stops them on Ctrl-C:
//
//   deno run -A examples/distributed/main.ts [--workers 3] [--port 4005] [--redis URL]
//
// Without --redis it also starts a redis-server of its own, on a free loopback port.
import { parseArgs } from "node:util";
import { ManualResetEvent, sleepFor } from "@weft/weft";

const { values } = parseArgs({
  args: Deno.args,
  options: {
    workers: { type: "string", default: "3" },
    port: { type: "string", default: "4005" },
    redis: { type: "string" },
  },
});
if (!/^[1-9]\d*$/.test(values.workers)) {
  throw new RangeError(`--workers must be a whole number above 0, received ${values.workers}`);
}

const stopping = new ManualResetEvent();
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  Deno.addSignalListener(signal, () => stopping.set());
}

// Disposal ends each process and waits for it, the last started first.
await using processes = new AsyncDisposableStack();

function start(command: string, args: string[], stdout: "inherit" | "null"): Deno.ChildProcess {
  // Detached, so that Ctrl-C reaches only this process, and Redis outlives its clients.
  const options = { args, stdin: "null", stdout, stderr: "inherit", detached: true } as const;
  return processes.use(new Deno.Command(command, options).spawn());
}

function run(file: string, ...args: string[]): Deno.ChildProcess {
  return start(Deno.execPath(), ["run", "-A", import.meta.resolve(file), ...args], "inherit");
}

async function startRedis(): Promise<string> {
  const hostname = "127.0.0.1";
  const listener = Deno.listen({ hostname, port: 0 });
  const { port } = listener.addr;
  listener.close();
  start("redis-server", ["--bind", hostname, "--port", `${port}`, "--save", ""], "null");
  for (let tries = 0; tries < 500; tries++, await sleepFor(20)) {
    using connection = await Deno.connect({ hostname, port }).catch(() => undefined);
    if (connection !== undefined) return `redis://${hostname}:${port}`;
  }
  throw new Error("redis-server did not start: pass the URL of one with --redis");
}

const redis = values.redis ?? await startRedis();
run("./front.ts", redis, values.port).status.then(({ code }) => {
  if (!stopping.isSet) Deno.exitCode = code;
  stopping.set();
});
for (let n = 0; n < Number(values.workers); n++) run("./worker.ts", redis);
await stopping.wait();
