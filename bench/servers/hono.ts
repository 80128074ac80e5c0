import { Hono } from "npm:hono@5.0.3";
import { delay, item, json, onError, RESOURCES, TEXT } from "./workload.ts";

export default function (): number {
  const app = new Hono();
  app.onError(onError);
  app.get("/text", (c) => c.text(TEXT));
  app.get("/json", (c) => c.json(json()));
  app.post("/echo", async (c) => c.body(await c.req.arrayBuffer()));
  app.get("/delay", async (c) => {
    await delay();
    return c.text(TEXT);
  });
  for (const resource of RESOURCES) {
    app.get(
      `/api/${resource}/:name/:id`,
      (c) => c.text(item(resource, c.req.param("name"), Number(c.req.param("id")))),
    );
  }
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, app.fetch).addr.port;
}
