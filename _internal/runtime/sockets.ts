// Binding an address, which `node:net` does only asynchronously.
import process from "node:process";
import { deno, IS_BUN } from "./host.ts";

export interface ListenAddress {
  readonly hostname: string;
  readonly port: number;
  readonly reusePort?: boolean;
}

declare const Bun: { listen(options: object): { stop(): void } };

/**
 * Listens on an address and closes it again, so that it throws at once what a server would report
 * later. It tries nothing where that cannot be known: on Node for a host name, which takes time to
 * look up, and in a worker of `node:cluster`, whose primary process holds the port.
 */
export function tryListening({ hostname, port, reusePort }: ListenAddress): void {
  if (deno !== undefined) {
    return deno.listen({ hostname, port, reusePort } as ListenAddress).close();
  }
  if ((process.getBuiltinModule("node:cluster") as { isWorker?: boolean }).isWorker) return;
  if (IS_BUN) return Bun.listen({ hostname, port, reusePort, socket: { data() {} } }).stop();
  const errno = tryOnNode(hostname, port, reusePort);
  if (errno === 0) return;
  const [code, text] = process.getBuiltinModule("node:util").getSystemErrorMap().get(errno)!;
  const error = new Error(`listen ${code}: ${text} ${hostname}:${port}`);
  throw Object.assign(error, { code, errno, syscall: "listen", address: hostname, port });
}

type Handle = { listen(backlog: number): number; close(): void };
const UV_TCP_REUSEPORT = 2;

/** Returns libuv's error number, or 0. */
function tryOnNode(hostname: string, port: number, reusePort = false): number {
  const net = process.getBuiltinModule("node:net");
  const { _createServerHandle: bind } = net as {
    _createServerHandle?: (...args: unknown[]) => Handle | number;
  };
  const family = net.isIP(hostname);
  if (family === 0 || bind === undefined) return 0;
  const handle = bind(hostname, port, family, undefined, reusePort ? UV_TCP_REUSEPORT : 0);
  if (typeof handle === "number") return handle;
  // libuv keeps quiet about a taken port until it is asked to listen.
  const errno = handle.listen(1);
  handle.close();
  return errno;
}

/** If the error says that an address is in use, one of the same kind with this message. */
export function rewordAddressInUse(error: unknown, message: string): Error | undefined {
  const options = { cause: error };
  if (deno !== undefined && error instanceof deno.errors.AddrInUse) {
    return new deno.errors.AddrInUse(message, options);
  }
  const code = (error as { code?: unknown } | undefined)?.code;
  return code === "EADDRINUSE" ? Object.assign(new Error(message, options), { code }) : undefined;
}

/** Why several servers cannot share a port here, if they cannot. */
export function obstacleToReusePort(): string | undefined {
  if (process.platform !== "linux") return "works only on Linux";
  // Without the flag, Deno would end the process. `listenDatagram` exists only with that flag.
  if (deno !== undefined && !("listenDatagram" in deno)) return "needs Deno's --unstable-net flag";
}
