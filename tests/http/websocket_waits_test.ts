import { Connection } from "../../http/websocket/_connection.ts";
import { Session } from "../../http/websocket/_session.ts";
import { socketSettings } from "../../http/websocket/_options.ts";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { ENGINES, socketPair } from "../support/http.ts";

for (const [label, engine] of Object.entries(ENGINES)) {
  holdToGuarantees({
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
  const session = new Session(socketSettings("test"));
  let room = 0;
  session.attach({
    get isBehind() {
      return room === 0;
    },
    send: () => room--,
  });
  session.opened("");
  return { socket: new Connection(session), makeRoom: () => (room++, session.drained()) };
}

holdToGuarantees({
  "WebSocketConnection.send": row(
    metered,
    ({ socket }, options) => socket.sendString("next", options),
    ({ makeRoom }) => makeRoom(),
  ),
});
