// What threads print, with the program's output piped to a reader that is slow, or that leaves.
import assert from "node:assert/strict";
import { range, ROOT } from "../../support/mod.ts";

/** Takes one line, so the program has begun to print, and then lets the pipe fill. */
const SLOW_READER = '{ read -r line; echo "$line"; sleep 0.5; cat; }';
const LINES = 2_500;
/** A task that prints a megabyte, which is far more than a pipe holds. */
const PRINT = `(method) => {
  for (let n = 0; n < ${LINES}; n++) console[method](String(n).padEnd(400, "."));
  return "result";
}`;

/** Runs a program with `redirection` after it, as a shell would. */
async function run(source, redirection) {
  const program = `
    import process from "node:process";
    import { Service, sleepFor, startThreads } from "@weft/weft";
    const service = new Service();
    ${source}`;
  const args = ["-c", `timeout 20 "$0" "$@" ${redirection}`, Deno.execPath(), "eval", program];
  const { stdout, stderr } = await new Deno.Command("sh", { args, cwd: ROOT }).output();
  const linesOf = (bytes) => new TextDecoder().decode(bytes).split("\n").slice(0, -1);
  return { stdout: linesOf(stdout), stderr: linesOf(stderr) };
}

function assertPrintedThenResult({ stdout, stderr }) {
  assert.deepEqual({ stderr, place: stdout.indexOf("result") }, { stderr: [], place: LINES });
  assert.deepEqual(stdout, [...range(LINES).map((n) => String(n).padEnd(400, ".")), "result"]);
}

for (const method of ["log", "error"]) {
  Deno.test(`a result follows the task's console.${method} behind a slow reader`, async () => {
    const source = `console.${method}(await service.async(${PRINT}, "${method}"));`;
    assertPrintedThenResult(await run(source, `2>&1 | ${SLOW_READER}`));
  });
}

Deno.test("a result follows what its task printed before a wait", async () => {
  const source = `console.log(await service.async(async () => {
    const result = (${PRINT})("log");
    await sleepFor(100);
    return result;
  }));`;
  assertPrintedThenResult(await run(source, `| ${SLOW_READER}`));
});

Deno.test("a result follows the output of a task that a thread has started", async () => {
  const module = `
    export default async (service) => console.log(await service.async(${PRINT}, "log"));`;
  const url = `data:text/javascript,${encodeURIComponent(module)}`;
  const source = `await startThreads(service, ${JSON.stringify(url)}, { count: 1 });
    await service.run();`;
  assertPrintedThenResult(await run(source, `| ${SLOW_READER}`));
});

Deno.test("a program that exits as soon as it has a result loses none of the output", async () => {
  const source = `await service.async(${PRINT}, "log");
    process.exit();`;
  const { stdout, stderr } = await run(source, `| ${SLOW_READER}`);
  assert.deepEqual({ lines: stdout.length, stderr }, { lines: LINES, stderr: [] });
});

Deno.test("tasks that print still end when the reader has left", async () => {
  const source = `process.stdout.on("error", () => {});
    for (let n = 0; n < 3; n++) console.error(await service.async(${PRINT}, "log"));`;
  assert.deepEqual((await run(source, "| read -r line")).stderr, Array(3).fill("result"));
});

Deno.test("a task that prints still ends while stdout is corked", async () => {
  const source = `process.stdout.cork();
    console.error(await service.async(${PRINT}, "log"));
    process.stdout.uncork();`;
  assert.deepEqual((await run(source, "> /dev/null")).stderr, ["result"]);
});

Deno.test("tasks that print still end when the program has replaced stdout's write", async () => {
  const source = `const write = process.stdout.write.bind(process.stdout);
    for (const replacement of [
      (chunk) => write(chunk),
      (chunk, encoding, callback) => write(Buffer.from(chunk).toString(encoding), callback),
      () => false,
      () => {},
    ]) {
      process.stdout.write = replacement;
      console.error(await service.async(${PRINT}, "log"));
    }`;
  const { stderr } = await run(source, `| ${SLOW_READER} > /dev/null`);
  assert.deepEqual(stderr, Array(4).fill("result"));
});

Deno.test("a task that prints and then replaces its own stdout's write still ends", async () => {
  const source = `console.log(await service.async(() => {
    const result = (${PRINT})("log");
    globalThis.process.stdout.write = () => true;
    return result;
  }));`;
  assertPrintedThenResult(await run(source, `| ${SLOW_READER}`));
});
