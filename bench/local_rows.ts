// Rows whose contenders each time themselves, in a process of their own.
import { Child, deno, onCore, output, pathOf } from "./process.ts";
import type { Contenders, Row, Sample } from "./row.ts";
import { hasStd, isStd } from "./std.ts";
import { PACKAGES } from "./work/peers.mjs";

export interface Work {
  /** A file in `work/`, and the table of contenders that it exports. */
  module: string;
  table: string;
  size: number;
  /** Keeps each contender to one core, as in a small container. */
  isOnOneCore?: boolean;
  unit?: Row["unit"];
  args?: string[] | ((cleanUp: AsyncDisposableStack) => Promise<string[]>);
}

const sizeOf = (size: number, isTiny: boolean) => isTiny ? Math.min(size / 10, 500) : size;

function contenderArgs(work: Work, name: string, size: number, args: string[]): string[] {
  return [work.module, work.table, name, String(size), work.unit ?? "time", ...args];
}

function runner(cleanUp: AsyncDisposableStack, command: string[], env = {}): () => Promise<Sample> {
  const child = cleanUp.use(new Child(command, env));
  return () => child.ask();
}

let nodePeers: Promise<string> | undefined;

async function installNodePeers(): Promise<string> {
  const folder = await Deno.makeTempDir({ prefix: "weft-bench-" });
  addEventListener("unload", () => Deno.removeSync(folder, { recursive: true }));
  await output(["npm", "install", "--silent", "--prefix", folder, ...Object.values(PACKAGES)]);
  return folder;
}

/** Weft against the named peers. One whose name ends in " on Node" runs there. */
export function versus(name: string, work: Work, peers: string[], rest?: Partial<Row>): Row {
  return {
    name,
    unit: work.unit ?? "time",
    ...rest,
    async start(isTiny, cleanUp) {
      const args = typeof work.args === "function" ? await work.args(cleanUp) : work.args ?? [];
      const contenders: Contenders = {};
      for (const label of ["Weft", ...peers]) {
        if (isStd(label) && !await hasStd()) {
          contenders[label] = undefined;
          continue;
        }
        const peer = label.replace(/ on Node$/, "");
        const all = contenderArgs(work, peer, sizeOf(work.size, isTiny), args);
        const placed = (command: string[]) => work.isOnOneCore ? onCore(0, command) : command;
        contenders[label] = peer === label
          ? runner(cleanUp, placed(deno("./contender.mjs", ...all)))
          : runner(cleanUp, placed(["node", pathOf("./contender.mjs"), ...all]), {
            NODE_PEERS: await (nodePeers ??= installNodePeers()),
          });
      }
      return contenders;
    },
  };
}

/** Weft at ten times the size against itself. A cost that grew with the size would give 0.1×. */
export function tenfold(name: string, work: Work): Row {
  return {
    name: `ten times: ${name}`,
    unit: work.unit ?? "time",
    targets: { "Weft at one tenth": 0.5 },
    start(isTiny, cleanUp) {
      const at = (size: number) => {
        const args = contenderArgs(work, "Weft", size, work.args as string[] ?? []);
        return runner(cleanUp, deno("./contender.mjs", ...args));
      };
      const size = sizeOf(work.size, isTiny);
      return { Weft: at(size * 10), "Weft at one tenth": at(size) };
    },
  };
}
