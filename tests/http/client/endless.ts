import { httpRequestMultipart } from "@weft/weft";
import { heapUsed } from "../../support/mod.ts";
import { MULTIPART, peer } from "./peer.ts";

const used = async () => await heapUsed() + Deno.memoryUsage().external;

/** How many bytes of heap and buffers it costs to read `count` more parts of an endless stream. */
export async function growthOver(count, size) {
  const body = "x".repeat(size);
  const pair = `--b\r\n\r\n${body}\r\n--b\r\ncontent-length: ${size}\r\n\r\n${body}\r\n`;
  const bytes = new TextEncoder().encode(pair.repeat(Math.ceil((1 << 15) / size)));
  await using server = peer(async (c) => {
    await c.head(MULTIPART);
    while (!c.isClosed) await c.write(bytes).then(() => new Promise(setImmediate));
  });
  await using parts = await httpRequestMultipart(server.url);
  const read = async (left) => {
    while (left-- > 0) {
      if ((await parts.next()).value.body.length !== size) throw new Error("a part was damaged");
    }
  };
  await read(count / 10);
  const before = await used();
  await read(count);
  return await used() - before;
}
