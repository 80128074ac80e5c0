import {
  checkFunction,
  checkInteger,
  checkLimit,
  checkObject,
  mismatch,
} from "../../_internal/check.ts";
import { obstacleToReusePort, rewordAddressInUse } from "../../_internal/runtime/sockets.ts";
import { isPem, isToken } from "../_check.ts";
import { CREATE_SERVER, type ListenSettings } from "../engine/_driver.ts";
import type { HttpServerOptions } from "./types.ts";

export function checkBodyLimit(action: string, limit: number): number {
  checkLimit(action, "requestBodyLimit", limit, 0);
  return limit;
}

/** Checks a route's method, and returns it in upper case. */
export function checkMethod(action: string, method: string): string {
  // "GET|POST" is a token, but whoever writes it means two methods.
  if (!isToken(method) || method.includes("|")) {
    throw new TypeError(mismatch(action, "method", 'one method such as "GET", or "*"', method));
  }
  return method.toUpperCase();
}

/** Checks the options, and picks out what the engine needs. */
export function listenSettings(options: HttpServerOptions): ListenSettings {
  checkObject(CREATE_SERVER, "options", options, "{ port: 80 }");
  const { hostname = "127.0.0.1", port = 8000, reusePort = false, cert, key, onError } = options;
  const { requestHeaderLimit, requestHeaderTimeout } = options;
  if (typeof hostname !== "string" || hostname === "") {
    throw new TypeError(
      mismatch(CREATE_SERVER, "hostname", "a host name or an IP address", hostname),
    );
  }
  if (!Number.isInteger(port) || port < 0 || port > 65535) {
    throw new RangeError(mismatch(CREATE_SERVER, "port", "an integer from 0 to 65535", port));
  }
  for (const [name, value] of Object.entries({ requestHeaderLimit, requestHeaderTimeout })) {
    if (value !== undefined) checkInteger(CREATE_SERVER, name, value, 1);
  }
  const { maxConnections, keepAliveTimeout, maxRequests, stallTimeout = Infinity } = options;
  const limits = { maxConnections, keepAliveTimeout, stallTimeout };
  for (const [name, value] of Object.entries({ ...limits, maxRequests })) {
    if (value !== undefined) checkLimit(CREATE_SERVER, name, value, 1);
  }
  if (options.listen !== undefined && typeof options.listen !== "boolean") {
    throw new TypeError(mismatch(CREATE_SERVER, "listen", "true or false", options.listen));
  }
  if (onError !== undefined) checkFunction(CREATE_SERVER, "onError", onError);
  if (reusePort) checkReusePort();
  const tls = cert === undefined && key === undefined
    ? undefined
    : { cert: checkPem("cert", cert), key: checkPem("key", key) };
  return { hostname, port, reusePort, tls, requestHeaderLimit, requestHeaderTimeout, ...limits };
}

function checkPem(name: string, value: unknown): string {
  if (isPem(value)) return value;
  // The value stays out of the message, as it may be a secret.
  throw new TypeError(
    `Cannot ${CREATE_SERVER}: HTTPS needs both cert and key as PEM text (not file names), ` +
      `and ${name} is ${value === undefined ? "missing" : "not PEM"}`,
  );
}

function checkReusePort(): void {
  const obstacle = obstacleToReusePort();
  if (obstacle !== undefined) throw new Error(`Cannot ${CREATE_SERVER}: reusePort ${obstacle}`);
}

/** Adds the address and the remedy to the error for a taken port. Others are returned unchanged. */
export function explainListenError(error: unknown, { hostname, port }: ListenSettings): unknown {
  const message = `Cannot ${CREATE_SERVER}: port ${port} on ${hostname} is already in use; ` +
    "stop what holds it, or choose another port (0 picks a free one)";
  return rewordAddressInUse(error, message) ?? error;
}
