// `websocket_stream_test.ts` runs this file again with --unstable-net, for the third client.
import assert from "node:assert/strict";
import { connectWebSocket } from "@weft/weft";
import { onEachEngine, serve, startProgram } from "../support/http.ts";
import { ROOT } from "../support/mod.ts";
import { needs, PYTHON } from "../support/system.ts";

const NEEDS = await needs("python3-websockets");
const PEER = "tests/http/peer.py";
/** The subprotocol tells the peer which side is to close. */
const CLOSES = {
  "i-close": { code: 1013, reason: "try later" },
  "you-close": { code: 4321, reason: "enough" },
};

/** Our part: echo what came in fragments, then close or be closed. */
async function play(socket) {
  await socket.sendString(await socket.receive());
  await socket.sendBytes(await socket.receive());
  if (await socket.receive() === "your turn") await socket.close(4321, "enough");
  return await socket.closed;
}

onEachEngine("Python's websockets as the client: fragments, pings, close codes", async (engine) => {
  for (const [protocol, close] of Object.entries(CLOSES)) {
    await using it = await serve({ engine });
    let playing;
    it.server.onWebSocket("/", (socket) => playing = play(socket), { protocols: [protocol] });
    const args = [PEER, "client", it.wsUrl("/"), protocol];
    const { stdout } = await new Deno.Command(PYTHON, { args, cwd: ROOT, stderr: "inherit" })
      .output();
    assert.deepEqual(JSON.parse(new TextDecoder().decode(stdout)), [
      "fragménts",
      [1, 2, 3],
      close.code,
    ]);
    assert.deepEqual(await playing, close);
  }
}, NEEDS);

onEachEngine("Python's websockets as the server: fragments, pings, close codes", async (engine) => {
  for (const [protocol, close] of Object.entries(CLOSES)) {
    await using peer = await startProgram(PYTHON, [PEER, "server", protocol]);
    const options = { engine, protocols: [protocol] };
    await using socket = await connectWebSocket(`ws://127.0.0.1:${peer.port}`, options);
    assert.deepEqual(await play(socket), close);
    assert.deepEqual(JSON.parse((await peer.ended).lines[0]), ["fragménts", [1, 2, 3], close.code]);
  }
}, NEEDS);
