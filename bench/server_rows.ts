// Rows in which a server on one core takes load from the other.
import { needs } from "../tests/support/system.ts";
import { wrk } from "./load/wrk.ts";
import { nodeServer } from "./node_project.ts";
import { Child, deno, onCore } from "./process.ts";
import type { Contenders, Row } from "./row.ts";

/** For each contender, its module in `servers/` and that module's argument. */
export type Servers = Record<string, string[]>;

interface Status {
  port: number;
  cpuTime: number;
}

const denoServer = (...args: string[]) => deno("./servers/main.ts", ...args);

function serve(cleanUp: AsyncDisposableStack, command: string[]): () => Promise<Status> {
  const child = cleanUp.use(new Child(onCore(0, command)));
  return () => child.ask();
}

/** Starts the server that a client's row reads from, and gives its origin. */
export async function serveBodies(cleanUp: AsyncDisposableStack): Promise<string> {
  return `http://127.0.0.1:${(await serve(cleanUp, denoServer("bodies"))()).port}`;
}

export function httpRow(
  name: string,
  path: string,
  servers: Servers,
  targets: Row["targets"],
  runtime: "Deno" | "Node" = "Deno",
): Row {
  // With few connections, the delay alone would set the rate and every server would tie.
  const connections = path === "/delay" ? 512 : 64;
  return {
    name,
    unit: "requests",
    targets,
    async start(isTiny, cleanUp) {
      if ((await needs("wrk")).ignore) throw new Error("The HTTP rows need wrk");
      const contenders: Contenders = {};
      for (const [label, module] of Object.entries(servers)) {
        const command = runtime === "Node" ? await nodeServer(...module) : denoServer(...module);
        const { port } = await serve(cleanUp, command)();
        // On one core, the compiler takes some seconds to finish with a server. Until then,
        // 512 connections could time out.
        if (!isTiny) await wrk(port, path, 64, 3);
        contenders[label] = () => wrk(port, path, connections);
      }
      return contenders;
    },
  };
}

/** The clients may be slower than any server, so the cost is the server's CPU time a message. */
export function streamRow(
  name: string,
  load: { kind: string; clients: number; messages: number },
  servers: Servers,
  targets: Row["targets"],
): Row {
  return {
    name,
    unit: "CPU time",
    targets,
    async start(isTiny, cleanUp) {
      const [clients, messages] = isTiny ? [5, 5] : [load.clients, load.messages];
      const contenders: Contenders = {};
      for (const [label, module] of Object.entries(servers)) {
        const status = serve(cleanUp, denoServer(...module));
        const args = [load.kind, (await status()).port, clients, messages];
        const child = cleanUp.use(new Child(onCore(1, deno("./load/streams.ts", ...args))));
        await child.ask("ready?");
        contenders[label] = async () => {
          const before = await status();
          const received = await child.ask<number>();
          return {
            cost: ((await status()).cpuTime - before.cpuTime) / received,
            work: `${received}`,
          };
        };
      }
      return contenders;
    },
  };
}
