// The server that `open_files_test.ts` takes to its limit on open files. It imports no more than a
// user's program would, so that it runs with only the permissions that its engine needs.
import { HttpServer, ManualResetEvent, Semaphore, Service, sseResponse } from "@weft/weft";
import { takeOrders } from "./limited_process.ts";

const engine = Deno.args[0] === "socketEngine"
  ? (await import("@weft/weft/http/socket")).socketEngine
  : undefined;
const errors = [];
// Formatting a stack, as any logger does, makes Deno look for source maps, which are files too.
const service = new Service({ onError: (error) => errors.push(error.stack) });
const go = new ManualResetEvent();
const files = [];
const open = () => Deno.openSync("/dev/null");

await takeOrders({
  async listen(options) {
    const server = new HttpServer(service, { ...options, port: 0, engine })
      .onHttpRequest("/", "GET", () => new Response("hello"))
      .onHttpRequest("/held", "GET", () => go.wait().then(() => new Response("released")))
      .onHttpRequest("/file", "GET", async () => {
        await go.wait();
        open().close();
        return new Response("opened");
      })
      .onHttpRequest("/events", "GET", () =>
        sseResponse(async (events) => {
          await events.send({ data: "before" });
          await go.wait();
          await events.send({ data: "after" });
          await new ManualResetEvent().wait();
        }))
      .onWebSocket("/echo", async (socket) => {
        for await (const message of socket) await socket.sendString(message);
      });
    return Number((await server.ready).port);
  },
  errors: () => errors,
  /** A stack through a module whose source map Deno has not needed yet. */
  stack() {
    try {
      new Semaphore(-1);
    } catch (error) {
      return error.stack;
    }
  },
  fibers: () => service.size,
  release: () => go.set(),
  /** Opens files until it can open no more, and returns why it could not. */
  useUpFiles() {
    try {
      while (true) files.push(open());
    } catch (error) {
      return error.message;
    }
  },
  closeFiles: () => files.splice(0).forEach((file) => file.close()),
  async stop(timeout) {
    service.stop({ timeout });
    await service.run();
    return errors;
  },
});
