import assert from "node:assert/strict";
import { ROOT } from "../../support/mod.ts";

const { tasks } = JSON.parse(await Deno.readTextFile(new URL("deno.json", ROOT)));
/** What `deno task start` runs. */
export const START = tasks.start.split(" ").slice(1);

/** On one core, a large job lasts long enough to be watched and cancelled, whatever the machine. */
async function oneCore() {
  const status = await Deno.readTextFile("/proc/self/status").catch(() => "");
  const core = status.match(/Cpus_allowed_list:\s*(\d+)/)?.[1];
  return core === undefined ? [] : ["taskset", "--cpu-list", core];
}

/** Starts the service on a free port. Disposal is Ctrl-C, which must end it cleanly. */
export async function startService() {
  const [command, ...args] = [...await oneCore(), Deno.execPath(), ...START, "--port", "0"];
  const child = new Deno.Command(command, {
    args,
    cwd: ROOT,
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const stderr = child.stderr.text();
  let banner = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    if ((banner += text).includes("curl")) break;
  }
  const url = banner.match(/Listening on (\S+)/)?.[1] ?? assert.fail(await stderr);
  let stopping;
  const stop = async () => {
    child.kill("SIGINT");
    assert.deepEqual([(await child.status).code, await stderr], [0, ""]);
  };
  return {
    url,
    pid: child.pid,
    fetch: (path, init) => fetch(new URL(path, url), init),
    [Symbol.asyncDispose]: () => stopping ??= stop(),
  };
}

/** The first bytes of the Deno binary: a real file that is slow to compress. */
export async function sample(size) {
  using file = await Deno.open(Deno.execPath());
  const bytes = new Uint8Array(size);
  for (let at = 0; at < size;) {
    at += await file.read(bytes.subarray(at)) ?? assert.fail("too short");
  }
  return bytes;
}
