// A server's process with a low limit on open files, and a flood of connections to aim at it. The
// process takes orders on its standard input, since at the limit it can accept no connection.
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { range, ROOT } from "../support/mod.ts";

const linesOf = (stream) => createInterface({ input: Readable.fromWeb(stream) });

/** Settles as `promise` does, or fails after a time that bounds a failure and times nothing. */
export async function within(promise, what, limit = 20_000) {
  const { promise: late, reject } = Promise.withResolvers();
  const timer = setTimeout(() => reject(new Error(`never happened: ${what}`)), limit);
  try {
    return await Promise.race([promise, late]);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Runs `deno run ...args`, which may open `limit` files and calls `takeOrders`. Disposal kills it
 * if it still runs. It needs Linux.
 */
export function startLimited(limit, args) {
  // Deno raises its soft limit to the hard one, and `ulimit -n` sets both.
  const child = new Deno.Command("sh", {
    args: ["-c", `ulimit -n ${limit} && exec "$@"`, "sh", Deno.execPath(), "run", ...args],
    cwd: ROOT,
    // The check for a new Deno opens files and sockets of its own, half a second after the start.
    env: { NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" },
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const orders = child.stdin.getWriter();
  const replies = linesOf(child.stdout)[Symbol.asyncIterator]();
  const ended = Promise.all([child.status, new Response(child.stderr).text()])
    .then(([{ code }, stderr]) => ({ code, stderr }));
  return {
    pid: child.pid,
    /** Calls one of the process's orders, and resolves to its result. Calls must not overlap. */
    async ask(name, ...args) {
      const line = new TextEncoder().encode(`${JSON.stringify([name, ...args])}\n`);
      // If the process has died, the missing reply says so, and with its last words.
      await orders.write(line).catch(() => {});
      const { done, value } = await within(replies.next(), `a reply to ${name}`);
      if (done) assert.fail(`The server's process died: ${JSON.stringify(await ended)}`);
      return JSON.parse(value).result;
    },
    /** What each of its descriptors is open on, such as "socket:[123]". */
    descriptors: () =>
      [...Deno.readDirSync(`/proc/${child.pid}/fd`)].flatMap(({ name }) => {
        try {
          return Deno.readLinkSync(`/proc/${child.pid}/fd/${name}`);
        } catch (error) {
          if (error instanceof Deno.errors.NotFound) return [];
          throw error;
        }
      }),
    /** Waits for the process to end by itself, and gives its exit code and its standard error. */
    exit: (limit) => within(ended, "the end of the server's process", limit),
    async [Symbol.asyncDispose]() {
      await child[Symbol.asyncDispose]();
      await orders.close().catch(() => {});
      while (!(await replies.next()).done);
      await ended;
    },
  };
}

/** In the limited process: carries out orders until `stop`, which also runs if the parent dies. */
export async function takeOrders(orders) {
  const buffer = new Uint8Array(65_536);
  let text = "";
  // A stream would read ahead, and a pending read would keep the process alive after the stop.
  for (let n; (n = await Deno.stdin.read(buffer)) !== null;) {
    text += new TextDecoder().decode(buffer.subarray(0, n));
    if (!text.endsWith("\n")) continue;
    const [name, ...args] = JSON.parse(text);
    text = "";
    console.log(JSON.stringify({ result: await orders[name](...args) }));
    if (name === "stop") return;
  }
  await orders.stop();
}

/** Opens connections that send nothing, until disposal. `size` leaves out those refused. */
export async function flood(port, count, hostname = "127.0.0.1") {
  const attempts = await Promise.allSettled(
    range(count).map(() => Deno.connect({ hostname, port })),
  );
  const open = attempts.flatMap(({ value }) => value ?? []);
  return {
    size: open.length,
    [Symbol.dispose]: () => open.splice(0).forEach((conn) => conn.close()),
  };
}
