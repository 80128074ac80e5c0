// As much of the `Deno` namespace as the tests use for their own tools, on Node and Bun.
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { inspect, promisify } from "node:util";
import { Command, NotFound, writeTextFileSync } from "./command.js";
import { connect, ConnectionReset, connectTls, listen, serve } from "./net.js";
import { test } from "./runner.js";

const { mkdir, mkdtemp, readFile, realpath, rm, writeFile } = fs.promises;

export const Deno = {
  test,
  Command,
  connect,
  connectTls,
  listen,
  serve,
  inspect,
  errors: { NotFound, ConnectionReset },

  args: process.argv.slice(2),
  pid: process.pid,
  build: { os: process.platform },
  env: { get: (name) => process.env[name], has: (name) => name in process.env },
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
  stdin: {
    read: (buffer) => promisify(fs.read)(0, buffer).then(({ bytesRead }) => bytesRead || null),
  },
  realPath: realpath,
  remove: rm,
  makeTempDir: ({ prefix = "" } = {}) => mkdtemp(`${tmpdir()}/${prefix}`),
  async makeTempFile({ suffix = "" } = {}) {
    const path = `${tmpdir()}/${randomUUID()}${suffix}`;
    await writeFile(path, "");
    return path;
  },
};
