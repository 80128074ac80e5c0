// The parts of `node:http` that the socket engine needs and that are not in its public API. They
// have no fallback: see "Behind Deno's public API" in docs/limits.md.
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";

/** The parser calls `onIncoming` after a request's headers, to ask how it should go on. */
interface Parser {
  onIncoming(incoming: IncomingMessage & { upgrade: boolean }, keepAlive: boolean): number;
}
const STOP_PARSING = 2;

/**
 * Lets `isUpgrade`, instead of the Upgrade header, decide which of a connection's requests go to
 * the server's "upgrade" event, which hands over the socket.
 */
export function decideUpgrades(
  socket: Socket,
  isUpgrade: (incoming: IncomingMessage) => boolean,
): void {
  const { parser } = socket as Socket & { parser: Parser };
  const { onIncoming } = parser;
  parser.onIncoming = (incoming, keepAlive) => {
    incoming.upgrade = isUpgrade(incoming);
    const result = onIncoming(incoming, keepAlive);
    return incoming.upgrade ? STOP_PARSING : result;
  };
}

/** Whether the response to an earlier request is still going out on this connection. */
export function isSendingResponse(socket: Socket): boolean {
  return "_httpMessage" in socket && Boolean(socket._httpMessage);
}
