// streams.ts <websocket|sse> <port> <clients> <messages for each>
//
// Connects the clients, and then runs once for each question. It answers with what they received.
import { answer } from "../answer.mjs";

const [kind, ...numbers] = Deno.args;
const [port, clients, messages] = numbers.map(Number);
const many = <T>(make: () => Promise<T>) => Promise.all(Array.from({ length: clients }, make));

/** Each client sends its next message when the last has come back. */
async function websocket(): Promise<() => Promise<number>> {
  const sockets = await many(async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/socket`);
    await new Promise((resolve) => socket.onopen = resolve);
    return socket;
  });
  const message = "m".repeat(64);
  return async () => {
    let echoed = 0;
    await Promise.all(sockets.map((socket) =>
      new Promise<void>((resolve) => {
        let left = messages;
        socket.onmessage = ({ data }) => {
          if (data === message) echoed++;
          if (--left > 0) socket.send(message);
          else resolve();
        };
        socket.send(message);
      })
    ));
    return echoed;
  };
}

/** The server is told to send the next event when every client has the last. */
async function sse(): Promise<() => Promise<number>> {
  const decoder = new TextDecoder();
  const readers = await many(async () => {
    const connection = await Deno.connect({ hostname: "127.0.0.1", port });
    await connection.write(new TextEncoder().encode("GET /events HTTP/1.1\r\nHost: bench\r\n\r\n"));
    const buffer = new Uint8Array(1024);
    const readUntil = async (data: string) => {
      for (let text = ""; !text.includes(`${data}\n\n`);) {
        const length = await connection.read(buffer);
        if (length === null) throw new Error("The stream ended");
        text += decoder.decode(buffer.subarray(0, length));
      }
    };
    await readUntil("hello");
    return readUntil;
  });
  return async () => {
    let received = 0;
    for (let n = 0; n < messages; n++) {
      await (await fetch(`http://127.0.0.1:${port}/tick/${n}`)).text();
      for (const readUntil of readers) await readUntil(`tick ${n}`).then(() => received++);
    }
    return received;
  };
}

const run = await (kind === "sse" ? sse() : websocket());
await answer((question: string) => question === "ready?" ? true : run());
