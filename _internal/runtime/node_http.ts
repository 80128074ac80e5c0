// The parts of `node:http` that the socket engine needs and that are not in its public API. See
// "Behind Deno's public API" in docs/limits.md.
import type { IncomingMessage } from "node:http";
import type { Server, Socket } from "node:net";

/** The parser calls `onIncoming` after a request's headers, to ask how it should go on. */
interface Parser {
  onIncoming(incoming: IncomingMessage & { upgrade: boolean }, keepAlive: boolean): number;
}
const STOP_PARSING = 2;

/**
 * Lets `isUpgrade`, instead of the Upgrade header, decide which of a connection's requests go to
 * the server's "upgrade" event, which hands over the socket. The public `shouldUpgradeCallback` is
 * asked only about requests that have that header, which is not enough for a raw route.
 */
export function decideUpgrades(
  socket: Socket,
  isUpgrade: (incoming: IncomingMessage) => boolean,
): void {
  const { parser } = socket as Socket & { parser: Parser | null };
  // A connection that has already been upgraded has no parser.
  if (parser === null) return;
  const { onIncoming } = parser;
  parser.onIncoming = (incoming, keepAlive) => {
    incoming.upgrade = isUpgrade(incoming);
    const result = onIncoming(incoming, keepAlive);
    return incoming.upgrade ? STOP_PARSING : result;
  };
}

/**
 * Makes a server that met an error in accepting try again. Listening on a socket that already
 * listens changes nothing else, whereas closing the server would end its idle connections.
 */
export function resumeAccepting(server: Server, backlog: number): void {
  (server as Server & { _handle?: { listen?(backlog: number): void } })._handle?.listen?.(backlog);
}
