// As much of the `Deno` namespace as the tests use for their own tools, on Node and Bun.
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { inspect } from "node:util";
import { Command, NotFound, writeTextFileSync } from "./command.js";
import { connect, ConnectionReset, connectTls, listen, serve } from "./net.js";
import { test } from "./runner.js";

const { mkdir, mkdtemp, readFile, realpath, rm, writeFile } = fs.promises;

/** Between two reads the input keeps nothing alive. */
async function readInput(buffer) {
  const { stdin } = process;
  stdin.ref();
  let chunk;
  while ((chunk = stdin.read()) === null && !stdin.readableEnded) {
    await new Promise((resolve) => {
      const wake = () => resolve(stdin.off("readable", wake).off("end", wake));
      stdin.on("readable", wake).on("end", wake);
    });
  }
  stdin.unref();
  return chunk && (buffer.set(chunk), chunk.length);
}

export const Deno = {
  test,
  Command,
  connect,
  connectTls,
  listen,
  serve,
  // Tests make one only to close their connections, which here keep nothing alive.
  createHttpClient: () => ({ [Symbol.dispose]() {} }),
  inspect,
  errors: { NotFound, ConnectionReset },

  args: process.argv.slice(2),
  pid: process.pid,
  build: { os: process.platform },
  env: {
    get: (name) => process.env[name],
    has: (name) => name in process.env,
    toObject: () => ({ ...process.env }),
  },
  execPath: () => process.execPath,
  exit: (code) => process.exit(code),
  kill: (pid, signal) => void process.kill(pid, signal),
  uid: () => process.getuid(),
  memoryUsage: () => process.memoryUsage(),
  addSignalListener: (signal, listener) => void process.on(signal, listener),

  mkdir,
  writeFile,
  writeTextFileSync,
  writeTextFile: (...args) => Promise.resolve(writeTextFileSync(...args)),
  readFile: async (path) => new Uint8Array(await readFile(path)),
  readTextFile: (path) => readFile(path, "utf8"),
  readTextFileSync: (path) => fs.readFileSync(path, "utf8"),
  readDirSync: (path) => fs.readdirSync(path).map((name) => ({ name })),
  readLinkSync(path) {
    try {
      return fs.readlinkSync(path);
    } catch (error) {
      throw error.code === "ENOENT" ? new NotFound(error.message) : error;
    }
  },
  openSync(path) {
    const descriptor = fs.openSync(path);
    return { close: () => fs.closeSync(descriptor) };
  },
  stdin: { read: readInput },
  realPath: realpath,
  remove: rm,
  makeTempDir: ({ prefix = "" } = {}) => mkdtemp(`${tmpdir()}/${prefix}`),
  async makeTempFile({ suffix = "" } = {}) {
    const path = `${tmpdir()}/${randomUUID()}${suffix}`;
    await writeFile(path, "");
    return path;
  },
};
