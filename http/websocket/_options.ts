import { checkLimit, checkNumber, mismatch } from "../../_internal/check.ts";
import { isToken } from "../_check.ts";
import type { WebSocketOptions } from "./types.ts";

export type SocketSettings = Required<WebSocketOptions>;

const MAX_REASON = 123;

/** Checks the options, and fills in the defaults. */
export function socketSettings(action: string, options: WebSocketOptions = {}): SocketSettings {
  const { protocols = [], messageLimit = 16 * 1024 * 1024 } = options;
  const { idleTimeout = Infinity, keepalivePings = false } = options;
  if (
    !Array.isArray(protocols) || new Set(protocols).size < protocols.length ||
    !protocols.every(isToken)
  ) {
    const expected = 'an array of distinct names without spaces, such as ["chat"]';
    throw new TypeError(mismatch(action, "protocols", expected, protocols));
  }
  checkLimit(action, "messageLimit", messageLimit, 1);
  checkIdleTimeout(action, idleTimeout);
  checkPings(action, keepalivePings);
  return { protocols: [...protocols], messageLimit, idleTimeout, keepalivePings };
}

export function checkIdleTimeout(action: string, ms: number): void {
  checkNumber(action, "idleTimeout", ms);
  if (ms > 0) return;
  throw new RangeError(mismatch(action, "idleTimeout", "above 0, or Infinity for none", ms));
}

export function checkPings(action: string, enabled: boolean): void {
  if (typeof enabled === "boolean") return;
  throw new TypeError(mismatch(action, "keepalivePings", "true or false", enabled));
}

/** What RFC 6455 lets an endpoint put in a close frame. */
export function checkClose(code: number, reason: string): void {
  const action = "close the WebSocket";
  const isDefined = code >= 1000 && code <= 1014 && (code < 1004 || code > 1006);
  if (!Number.isInteger(code) || !(isDefined || (code >= 3000 && code <= 4999))) {
    throw new RangeError(mismatch(action, "code", "in 1000–1003, 1007–1014 or 3000–4999", code));
  }
  if (typeof reason !== "string" || new TextEncoder().encode(reason).length > MAX_REASON) {
    throw new RangeError(mismatch(action, "reason", `text of at most ${MAX_REASON} bytes`, reason));
  }
}
