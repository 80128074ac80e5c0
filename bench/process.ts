import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { fileURLToPath } from "node:url";

export const pathOf = (file: string): string => fileURLToPath(new URL(file, import.meta.url));

/** How the benchmarks' own programs resolve their imports. */
export const denoFlags: string[] = ["--config", pathOf("../deno.json")];

/** The command that runs one of the benchmarks' own programs. */
export function deno(file: string, ...args: (string | number)[]): string[] {
  const flags = ["-A", ...denoFlags, "--v8-flags=--expose-gc"];
  return [Deno.execPath(), "run", "--quiet", ...flags, pathOf(file), ...args.map(String)];
}

/** The command kept to one core, where there are two and a way to say so. */
export function onCore(core: number, command: string[]): string[] {
  const canPin = Deno.build.os === "linux" && navigator.hardwareConcurrency > 1;
  return canPin ? ["taskset", "--cpu-list", String(core), ...command] : command;
}

/** A process that answers each line with a line of JSON. See `answer.mjs` for its other end. */
export class Child implements AsyncDisposable {
  readonly #command: string[];
  readonly #process: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #lines: AsyncIterator<string>;

  constructor(command: string[], env: Record<string, string> = {}) {
    const [program, ...args] = this.#command = command;
    this.#process = new Deno.Command(program, { args, env, stdin: "piped", stdout: "piped" })
      .spawn();
    this.#input = this.#process.stdin.getWriter();
    const input = Readable.fromWeb(this.#process.stdout as never);
    this.#lines = createInterface({ input })[Symbol.asyncIterator]();
  }

  async ask<T>(question = ""): Promise<T> {
    await this.#input.write(new TextEncoder().encode(`${question}\n`));
    const { done, value } = await this.#lines.next();
    if (done) throw new Error(`This process ended without an answer: ${this.#command.join(" ")}`);
    return JSON.parse(value);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#input.close().catch(() => {});
    await this.#process.status;
  }
}

/** Runs a command to its end and returns what it printed. */
export async function output([program, ...args]: string[]): Promise<string> {
  const { success, stdout } = await new Deno.Command(program, { args, stderr: "inherit" }).output();
  if (!success) throw new Error(`This command failed: ${program} ${args.join(" ")}`);
  return new TextDecoder().decode(stdout);
}
