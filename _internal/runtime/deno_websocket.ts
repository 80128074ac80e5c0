// What the default engine needs from the inside of Deno's WebSockets.
import { deno } from "./host.ts";
import { type Fields, symbolOf } from "./symbols.ts";

/**
 * Frees a native WebSocket whose peer does not answer its close. Deno would hold the connection,
 * and keep the process alive, for as long as the peer does.
 */
export function dropSocket(socket: object): void {
  type Internal = { core?: { tryClose?(id: number): void } } | undefined;
  const key = symbolOf(socket, "[[rid]]");
  const id = key && (socket as Fields)[key];
  const internal = (deno as { internal?: symbol } | undefined)?.internal;
  const core = internal && ((deno as unknown as Fields)[internal] as Internal)?.core;
  if (typeof id === "number") core?.tryClose?.(id);
}
