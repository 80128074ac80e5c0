// The gzip service against pigz, on the Deno binary. The service is timed as its user sees it: from
// the start of the upload with curl until the download has been saved.
import { createHash } from "node:crypto";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { gunzipSync } from "node:zlib";
import { needs } from "../tests/support/system.ts";
import { deno, output } from "./process.ts";
import type { Row, Sample } from "./row.ts";

const TINY_BYTES = 3 << 20;

async function startService(cleanUp: AsyncDisposableStack): Promise<string> {
  const [program, ...args] = deno("../examples/gzip_service/main.ts", "--port", 0);
  const child = new Deno.Command(program, { args, stdout: "piped" }).spawn();
  cleanUp.defer(async () => {
    child.kill("SIGTERM");
    await child.status;
  });
  const lines = createInterface({ input: Readable.fromWeb(child.stdout as never) });
  const { value } = await lines[Symbol.asyncIterator]().next();
  return /http:\S+/.exec(value)![0];
}

export const gzipRow: Row = {
  name: "the gzip service, from upload to download",
  unit: "time",
  targets: { pigz: 1.3 },
  async start(isTiny, cleanUp) {
    if ((await needs("curl", "pigz")).ignore) throw new Error("The gzip row needs curl and pigz");
    const folder = await Deno.makeTempDir({ prefix: "weft-bench-" });
    cleanUp.defer(() => Deno.remove(folder, { recursive: true }));
    const [input, result] = [`${folder}/input`, `${folder}/input.gz`];
    const binary = await Deno.readFile(Deno.execPath());
    await Deno.writeFile(input, isTiny ? binary.subarray(0, TINY_BYTES) : binary);
    const url = await startService(cleanUp);
    const curl = (...args: string[]) => output(["curl", "--silent", "--fail", ...args]);

    /** The work done is the digest of what the result unpacks to. */
    const timed = (compress: () => Promise<unknown>) => async (): Promise<Sample> => {
      const began = performance.now();
      await compress();
      const cost = (performance.now() - began) * 1e6;
      const unpacked = gunzipSync(await Deno.readFile(result));
      await Deno.remove(result);
      return { cost, work: createHash("sha256").update(unpacked).digest("hex") };
    };
    return {
      Weft: timed(async () => {
        // With --data-binary, curl would read all of the file into memory before it connects.
        const { id } = JSON.parse(await curl("-X", "POST", "-T", input, `${url}jobs`));
        await curl(`${url}jobs/${id}/events`);
        await curl("--output", result, `${url}jobs/${id}/result`);
        await curl("--request", "DELETE", `${url}jobs/${id}`);
      }),
      pigz: timed(() => output(["pigz", "--keep", input])),
    };
  },
};
