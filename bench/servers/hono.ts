import { Hono } from "npm:hono@5.0.3";
import {
  ADDED_HEADER,
  delay,
  inFlight,
  item,
  json,
  onError,
  REFUSED_HEADER,
  RESOURCES,
  TEXT,
} from "./workload.ts";

export default async function (variant?: string): Promise<number> {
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
  app.use("/layered/*", async (_c, next) => {
    inFlight.count++;
    try {
      await next();
    } finally {
      inFlight.count--;
    }
  });
  app.use("/layered/*", async (c, next) => {
    await next();
    c.res.headers.set(...ADDED_HEADER);
  });
  app.use(
    "/layered/*",
    (c, next) => c.req.header(REFUSED_HEADER) ? Promise.resolve(c.body(null, 403)) : next(),
  );
  app.get("/layered/text", (c) => c.text(TEXT));

  if (variant === "node") {
    const { serve } = await import("npm:@hono/node-server@2.1.13");
    return new Promise((resolve) =>
      serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) => resolve(port))
    );
  }
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, app.fetch).addr.port;
}
