import assert from "node:assert/strict";
import { Service } from "@weft/weft";
import { ROOT, runScript } from "../support/mod.ts";

const PRELUDE = `import { Service, sleepFor, startThreads, thisFiber } from "@weft/weft";
  import { simulate } from "@weft/weft/testing";
  const busy = (name, cleanUp) => {
    const service = new Service({ stopOnSignals: true });
    service.execute(async () => {
      thisFiber.atExit(async () => (console.log(name), await sleepFor(cleanUp)));
      await sleepFor(600_000);
    });
    return service;
  };`;

/** Runs a program, and sends it the next of the signals each time that it prints a line. */
async function signal(source, ...signals) {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["eval", "--config", "deno.json", PRELUDE + source],
    cwd: ROOT,
    stdin: "null",
    stdout: "piped",
  }).spawn();
  const timer = setTimeout(() => child.kill("SIGKILL"), 60_000);
  let [output, sent] = ["", 0];
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    output += text;
    if (sent < Math.min(signals.length, output.split("\n").length - 1)) child.kill(signals[sent++]);
  }
  const { code } = await child.status;
  clearTimeout(timer);
  return [code, output.trim().split("\n").join(" ")];
}

const test = (name, fn) =>
  Deno.test({ name: `stopOnSignals: ${name}`, ignore: Deno.build.os === "windows" }, fn);

test("either signal stops every service that asked, and no other", async () => {
  const source = `const [services, other] = [[busy("a", 20), busy("b", 1)], new Service()];
    await sleepFor(1);
    console.log("ready");
    await Promise.all(services.map((service) => service.run()));
    console.log(other.isStopped);`;
  for (const name of ["SIGINT", "SIGTERM"]) {
    const [code, output] = await signal(source, name);
    assert.equal(code, 0);
    // Each service has its own scheduler, so either may clean up first.
    assert.match(output, /^ready (a b|b a) false$/);
  }
});

test("a second signal ends the process, although the program listens too", async () => {
  const source = `Deno.addSignalListener("SIGINT", () => {});
    const service = busy("cleaning", 600_000);
    await sleepFor(1);
    console.log("ready");
    await service.run();`;
  assert.deepEqual(await signal(source, "SIGTERM", "SIGINT"), [130, "ready cleaning"]);
});

test("the same signal counts again, but not when it only echoes the first", async () => {
  const source = `const service = busy("cleaning", 600_000);
    await sleepFor(1);
    for (const pause of [0, 500]) {
      await sleepFor(pause);
      const arrived = Promise.withResolvers();
      Deno.addSignalListener("SIGTERM", arrived.resolve);
      Deno.kill(Deno.pid, "SIGTERM");
      await arrived.promise;
      Deno.kill(Deno.pid, "SIGTERM");
      await sleepFor(200);
      console.log("alive");
    }`;
  assert.deepEqual(await signal(source), [143, "cleaning alive"]);
});

test("no listener is left after the stop, or by a simulation", async () => {
  const source = `await new Service({ stopOnSignals: true })[Symbol.asyncDispose]();
    await simulate(async () => {
      new Service({ stopOnSignals: true });
      console.log("ready");
      await new Promise((resolve) => setTimeout(resolve, 30_000));
    });`;
  assert.deepEqual(await signal(source, "SIGTERM"), [143, "ready"]);
});

test("one service's stop leaves the others listening", async () => {
  const source = `const service = busy("stopped", 1);
    await new Service({ stopOnSignals: true })[Symbol.asyncDispose]();
    console.log("ready");
    await service.run();`;
  assert.deepEqual(await signal(source, "SIGTERM"), [0, "ready stopped"]);
});

test("a service on a worker stops too, and lets a second signal end the process", async () => {
  const thread = `import { Service, sleepFor, thisFiber } from "${new URL("mod.ts", ROOT)}";
    export default () => void new Service({ stopOnSignals: true }).execute(() => {
      thisFiber.atExit(() => sleepFor(300).then(() => (console.log("cleaning"), sleepFor(600_000))));
      console.log("ready");
      return sleepFor(600_000);
    });`;
  const url = JSON.stringify(`data:text/javascript,${encodeURIComponent(thread)}`);
  const source = `await startThreads(new Service(), ${url}, { count: 1 }); await sleepFor(30_000);`;
  assert.deepEqual(await signal(source, "SIGTERM", "SIGTERM"), [143, "ready cleaning"]);
});

test("it keeps no finished program alive, and needs no permission", async () => {
  const { code, stderr } = await runScript(`import { Service } from "@weft/weft";
    const service = new Service({ stopOnSignals: true });
    service.execute(() => {});
    await service.run();`);
  assert.deepEqual([code, stderr], [0, ""]);
  assert.throws(() => new Service({ stopOnSignals: ["SIGHUP"] }), /must be true or false/);
});
