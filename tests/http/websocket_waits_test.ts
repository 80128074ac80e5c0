import { Connection } from "../../http/websocket/_connection.ts";
import { Link } from "../../http/websocket/_link.ts";
import { socketSettings } from "../../http/websocket/_options.ts";
import { holdToFivePromises, row } from "../support/five_promises.ts";
import { ENGINES, socketPair } from "../support/http.ts";

for (const [label, engine] of Object.entries(ENGINES)) {
  holdToFivePromises({
    [`WebSocketConnection.receive (${label})`]: row(
      () => socketPair(engine),
      ({ server }, options) => server.receive(options),
      ({ client }) => client.sendString("next"),
      { remote: true, shown: "WebSocketConnection.receive" },
    ),
  });
}

/** No real peer makes room for exactly one message, so this transport stands in for the wire. */
function metered() {
  const link = new Link(socketSettings("test"));
  let room = 0;
  link.attach({
    get isBehind() {
      return room === 0;
    },
    send: () => room--,
  });
  link.opened("");
  return { socket: new Connection(link), makeRoom: () => (room++, link.drained()) };
}

holdToFivePromises({
  "WebSocketConnection.send": row(
    metered,
    ({ socket }, options) => socket.sendString("next", options),
    ({ makeRoom }) => makeRoom(),
  ),
});
