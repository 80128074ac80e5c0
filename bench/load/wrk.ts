import { onCore, output, pathOf } from "../process.ts";
import type { Sample } from "../row.ts";

const MILLISECONDS: Record<string, number> = { us: 1e-3, ms: 1, s: 1e3 };

/** Loads a path. "/echo" is a POST of 4 KB. The reply's body is the work done. */
export async function wrk(
  port: number,
  path: string,
  connections: number,
  seconds = 1,
): Promise<Sample> {
  const url = `http://127.0.0.1:${port}${path}`;
  const isEcho = path === "/echo";
  const reply = await fetch(url, isEcho ? { method: "POST", body: "x".repeat(4096) } : {});
  const work = `${reply.status} ${await reply.text()}`;

  const script = isEcho ? ["--script", pathOf("./load/echo.lua")] : [];
  const flags = ["-t1", `-c${connections}`, `-d${seconds}s`, "--latency", ...script];
  const report = await output(onCore(1, ["wrk", ...flags, url]));
  if (/Non-2xx|Socket errors/.test(report)) throw new Error(`Requests failed:\n${report}`);
  const [, p99, unit] = report.match(/99%\s+([\d.]+)(\w+)/)!;
  const perSecond = Number(report.match(/Requests\/sec:\s+([\d.]+)/)![1]);
  return { cost: 1e9 / perSecond, work, p99: Number(p99) * MILLISECONDS[unit] };
}
