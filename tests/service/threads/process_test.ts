// Whole programs. One that does not exit by itself is killed, and then has no exit code 0.
import assert from "node:assert/strict";
import { range, ROOT, runDeno, runScript } from "../../support/mod.ts";

/** Below the ten seconds after which an idle worker would go anyway. */
const LIMIT = 9_000;

async function outputOf(source, flags = ["--allow-read"]) {
  const imports = 'import { Service, sleepFor, startThreads } from "@weft/weft";';
  const { code, stdout, stderr } = await runScript(imports + source, flags, { limit: LIMIT });
  assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
  return stdout.trim();
}

Deno.test("a script that only awaits a task exits by itself", async () => {
  assert.equal(await outputOf("console.log(await new Service().async(() => 1));"), "1");
});

Deno.test("a script waits for a task that it does not await", async () => {
  const source = "new Service().async(() => sleepFor(50).then(() => console.log('ran')));";
  assert.equal(await outputOf(source), "ran");
});

Deno.test("all that a task has printed appears, and before its result", async () => {
  const source = `console.log(await new Service().async(() => {
    for (let n = 0; n < 3000; n++) console.log(String(n));
    return "result";
  }));`;
  assert.equal(await outputOf(source), [...range(3000), "result"].join("\n"));
});

Deno.test("a script exits after stop(), whatever its threads are doing", async () => {
  const source = `
    const service = new Service({ workers: 2, onError: (error) => console.log(error.message) });
    await startThreads(service, "data:text/javascript,export default () => setInterval(Date, 9)");
    await new Promise((started) => {
      service.async((started) => started().then(() => sleepFor(600_000)), started);
    });
    await new Promise((started) => {
      service.async({ name: "spin" }, async (started) => { await started(); while (true); }, started);
    });
    service.stop({ timeout: 200 });
    await service.run();
    console.log("stopped");`;
  assert.match(await outputOf(source), /^Service.stop timed out .*"spin".*\nstopped$/);
});

Deno.test("without permission to load Weft, the error names the flag", async () => {
  const source = `
    const service = new Service();
    const show = (error) => console.log(error.name, /run Deno with \\S+/.exec(error.message)[0]);
    await Promise.all([{}, {}, { pin: "a" }].map((how) => service.async(how, () => 1).catch(show)));
    await startThreads(service, "data:text/javascript,").catch(show);`;
  const lines = (await outputOf(source, [])).split("\n");
  assert.deepEqual(lines, Array(4).fill("WorkerError run Deno with --allow-read."));
});

Deno.test("tasks and shared objects work with Weft imported over HTTP", async () => {
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      const source = await Deno.readFile(new URL(`.${new URL(request.url).pathname}`, ROOT));
      return new Response(source, { headers: { "content-type": "application/typescript" } });
    },
  );
  const host = `127.0.0.1:${server.addr.port}`;
  const directory = await Deno.makeTempDir();
  try {
    await Deno.writeTextFile(
      `${directory}/main.js`,
      `import { Service, ThreadChannel } from "http://${host}/mod.ts";
       const channel = new ThreadChannel(1);
       new Service().async((channel) => channel.push("over HTTP"), channel);
       console.log(await channel.valuePop());`,
    );
    const args = ["run", "--quiet", "--no-prompt", `--allow-import=${host}`, "main.js"];
    const result = await runDeno(args, { cwd: directory, env: { DENO_DIR: `${directory}/cache` } });
    assert.deepEqual(result, { code: 0, stdout: "over HTTP\n", stderr: "" });
  } finally {
    await Deno.remove(directory, { recursive: true });
  }
});
