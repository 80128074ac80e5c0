// What users of other tools get: the tarball's types, a clone's source, and errors on an old Deno.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import config from "../../deno.json" with { type: "json" };
import { installTarball, link } from "../runtimes/project.ts";
import { binaryOf } from "../runtimes/runtimes.ts";
import { EXCLUSIONS } from "../runtimes/suites.ts";
import { folderWith } from "../support/http.ts";
import { ROOT } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const packages = await needs("npm");

async function outputOf(command, args, cwd) {
  const options = { args, cwd, env: { NO_COLOR: "1" }, signal: AbortSignal.timeout(120_000) };
  const { code, stdout, stderr } = await new Deno.Command(command, options).output();
  const [out, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  assert.equal(code, 0, out + errors);
  return out;
}

/** A type that had become `any` would leave one of these expectations unmet. */
const TYPED_PROGRAM = `
  import { connectWebSocket, HttpError, httpRequest, HttpServer, Service } from "@weft/weft";
  import { socketEngine } from "@weft/weft/http/socket";

  await using service = new Service();
  // @ts-expect-error The result is a number.
  const sum: string = await service.async((a, b) => a + b, 1, 2);
  new HttpServer(service, { engine: socketEngine }).onHttpRequest("/<int>", "GET", (_, [n], it) => {
    // @ts-expect-error The port is a number.
    const port: string = it.remoteAddr.port;
    throw new HttpError(400, n.toFixed(), { headers: { a: "b" } });
  });
  // @ts-expect-error Headers are no number.
  await connectWebSocket("ws://localhost", { headers: 1 });
  // @ts-expect-error Nor is a method.
  await httpRequest("http://localhost", { method: 1 });
`;

Deno.test(
  { name: "the tarball's types pass tsc with no type of Deno's", ...packages },
  async (t) => {
    await using project = await installTarball();
    const { folder } = project;
    await link(folder, "typescript@5.9.3");
    await link(folder, "@types/node@22.20.8");
    const exports = Object.keys(config.exports)
      .map((path, index) => `export * as entry${index} from "${config.name}${path.slice(1)}";`);
    await Deno.writeTextFile(`${folder}/main.ts`, exports.join("\n") + TYPED_PROGRAM);
    const setups = {
      "with Node's types alone": { lib: ["es2022"], types: ["node"], module: "nodenext" },
      "with the DOM's types alone": { lib: ["esnext", "dom"], types: [], module: "preserve" },
    };
    for (const [name, setup] of Object.entries(setups)) {
      await t.step(name, async () => {
        const compilerOptions = { strict: true, noEmit: true, target: "es2022", ...setup };
        const tsconfig = JSON.stringify({ compilerOptions, files: ["main.ts"] });
        await Deno.writeTextFile(`${folder}/tsconfig.json`, tsconfig);
        await outputOf(await binaryOf("node24"), ["node_modules/typescript/lib/tsc.js"], folder);
      });
    }
  },
);

const from = (path) => JSON.stringify(fileURLToPath(new URL(path, ROOT)));

Deno.test({ name: "Node and Bun import the source of a clone", ...packages }, async () => {
  await using app = await folderWith({
    "main.mjs": `import { HttpServer, Service, ThreadChannel } from ${from("mod.ts")};
      const [service, channel] = [new Service(), new ThreadChannel(1)];
      await service.async((channel) => channel.push(7), channel);
      const server = new HttpServer(service, { listen: false })
        .onHttpRequest("/", "GET", async () => Response.json(await channel.valuePop()));
      console.log(await (await server.fetch(new Request("http://localhost/"))).text());
      await service[Symbol.asyncDispose]();`,
  });
  const flag = "--experimental-transform-types";
  for (const [runtime, ...flags] of [["node22", flag], ["node24", flag], ["bun"]]) {
    assert.equal(await outputOf(await binaryOf(runtime), [...flags, "main.mjs"], app.path), "7\n");
  }
});

Deno.test(
  { name: "on an old Deno a feature works or names its version", ...packages },
  async () => {
    await using app = await folderWith({
      "main.js": `import * as weft from ${from("mod.ts")};
      import { socketEngine } from ${from("http/socket/mod.ts")};
      import { simulate } from ${from("service/testing/mod.ts")};
      const service = new weft.Service({ stopOnSignals: true });
      const greet = async (engine) => {
        const server = new weft.HttpServer(service, { port: 0, engine })
          .onHttpRequest("/", "GET", () => weft.sseResponse((out) => out.send({ data: "hello" })))
          .onWebSocket("/ws", (socket) => socket.sendString("there"));
        const url = await server.ready;
        const socket = await weft.connectWebSocket(new URL("/ws", url), { engine });
        return [(await (await weft.httpRequest(url)).text()).trim(), await socket.getString()];
      };
      const features = [
        () => weft.withTimeout(1, () => new weft.ThreadChannel(1).pop()).catch((it) => it.name),
        () => simulate(() => weft.sleepFor(1e9).then(() => "simulated")),
        () => greet(undefined),
        () => greet(socketEngine),
        () => service.async(() => "a task"),
      ];
      for (const feature of features) console.log(String(await service.execute(feature).catch(String)));
      await service[Symbol.asyncDispose]();`,
    });
    for (const version of ["2.2.15", "2.6.8"]) {
      const output = await outputOf(await binaryOf(`deno@${version}`), ["-A", "main.js"], app.path);
      const [waits, simulation, http, socket, task] = output.split("\n");
      assert.deepEqual([waits, simulation, http], [
        "TimeoutError",
        "simulated",
        "data: hello,there",
      ]);
      assert.match(socket, /with socketEngine: it needs Deno 2\.7\.14 or later/);
      assert.match(task, /Deno 2\.7 or later/);
    }
  },
);

Deno.test("a test is left out on a runtime only for its tools, or for a row in the manual", () => {
  const manual = Deno.readTextFileSync(new URL("docs/runtimes.md", ROOT));
  for (const { lacks, tools, tests } of EXCLUSIONS) {
    assert.ok(tools ?? manual.includes(`\n| ${lacks}`), `docs/runtimes.md has no row for ${lacks}`);
    for (const file of Object.keys(tests)) assert.ok(Deno.statSync(new URL(file, ROOT)).isFile);
  }
});
