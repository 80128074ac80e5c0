// `Deno.Command` on `node:child_process`. A test that starts Deno gets the runtime under test.
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { constants, tmpdir } from "node:os";
import process from "node:process";
import { Readable, Writable } from "node:stream";
import { fileURLToPath } from "node:url";
import { adapt } from "./adapt.js";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url)).replace(/\/$/, "");
const RUNTIME = ROOT.split("/").at(-1);
const STDIO = { piped: "pipe", null: "ignore", inherit: "inherit" };

export class NotFound extends Error {}

/** Writes a file. A program is first adapted, as the test that writes it was. */
export function writeTextFileSync(path, text, { append } = {}) {
  const transform = (...args) => createRequire(import.meta.url)("esbuild").transformSync(...args);
  if (String(path).endsWith(".ts")) text = adapt(text, RUNTIME, ROOT, transform);
  writeFileSync(path, text, { flag: append ? "a" : "w" });
}

/** The arguments of `deno run` or `deno eval`, without Deno's own flags. */
function translate([subcommand, ...args]) {
  if (subcommand !== "run" && subcommand !== "eval") {
    throw new Error(`Cannot run "deno ${subcommand}" on ${RUNTIME}; exclude this test`);
  }
  const flags = [];
  while (args[0].startsWith("-")) {
    const flag = args.shift();
    if (flag === "--config") args.shift();
    if (flag.startsWith("--v8-flags=")) flags.push(...flag.slice(11).split(","));
  }
  if (subcommand === "eval") {
    const file = `${tmpdir()}/${randomUUID()}.ts`;
    writeTextFileSync(file, args[0]);
    args[0] = file;
  }
  return [...flags, ...args.map((arg) => arg.startsWith("file:") ? fileURLToPath(arg) : arg)];
}

async function bytesOf(stream) {
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

export class Command {
  #line;
  #options;

  constructor(command, { args = [], ...options } = {}) {
    const line = [command, ...args];
    // The runtime may also be started by a shell that sets its limits.
    const at = line.indexOf(process.execPath) + 1;
    this.#line = at === 0 ? line : [...line.slice(0, at), ...translate(line.slice(at))];
    this.#options = options;
  }

  spawn(output = "inherit") {
    const { cwd, env, clearEnv, stdin = "null", stdout = output, stderr = output } = this.#options;
    const child = spawn(this.#line[0], this.#line.slice(1), {
      cwd,
      env: clearEnv ? env : { ...process.env, ...env },
      stdio: [stdin, stdout, stderr].map((kind) => STDIO[kind]),
    });
    const status = new Promise((resolve, reject) => {
      child.on("error", (error) => reject(error.code === "ENOENT" ? new NotFound(error) : error));
      child.on("exit", (code, signal) => {
        resolve({ success: code === 0, code: code ?? 128 + constants.signals[signal], signal });
      });
    });
    return {
      pid: child.pid,
      status,
      stdin: child.stdin && Writable.toWeb(child.stdin),
      stdout: child.stdout && Readable.toWeb(child.stdout),
      stderr: child.stderr && Readable.toWeb(child.stderr),
      kill: (signal) => void child.kill(signal),
      async output() {
        const parts = [status, bytesOf(this.stdout), bytesOf(this.stderr)];
        const [ended, stdout, stderr] = await Promise.all(parts);
        return { ...ended, stdout, stderr };
      },
      async [Symbol.asyncDispose]() {
        child.kill();
        await status;
      },
    };
  }

  output() {
    return this.spawn("piped").output();
  }
}
