// Traces a request, a span of its own and a worker task.
//
//   OTEL_DENO=true OTEL_EXPORTER_OTLP_PROTOCOL=console \
//     deno run --allow-read examples/recipes/tracing.ts
import * as api from "npm:@opentelemetry/api@1";
import { HttpServer, Service } from "@weft/weft";
import { instrument } from "@weft/weft/otel";

await using service = new Service();
instrument(service, api);
const tracer = api.trace.getTracer("shop");

const server = new HttpServer(service, { listen: false });
server.onHttpRequest("/price/<int>", "GET", (_request, [count]) => {
  return tracer.startActiveSpan("quote", async (span) => {
    try {
      return Response.json(await service.async({ name: "total" }, (n: number) => n * 3, count));
    } finally {
      span.end();
    }
  });
});
console.log(await (await server.fetch(new Request("http://localhost/price/7"))).json());
