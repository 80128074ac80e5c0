import { delay, eventData, json, matchItem, onError, TEXT } from "./workload.ts";

const encoder = new TextEncoder();
const streams = new Set<ReadableStreamDefaultController<Uint8Array>>();

function echoSocket(request: Request): Response {
  const { socket, response } = Deno.upgradeWebSocket(request);
  socket.onmessage = ({ data }) => socket.send(data);
  return response;
}

function events(): Response {
  let stream: ReadableStreamDefaultController<Uint8Array>;
  const body = new ReadableStream({
    start(controller) {
      streams.add(stream = controller);
      stream.enqueue(encoder.encode("data: hello\n\n"));
    },
    cancel: () => void streams.delete(stream),
  });
  return new Response(body, { headers: { "content-type": "text/event-stream" } });
}

function tick(n: number): Response {
  const data = eventData(n);
  for (const stream of streams) stream.enqueue(encoder.encode(`data: ${data}\n\n`));
  return new Response(TEXT);
}

function handle(request: Request): Response | Promise<Response> {
  const { url } = request;
  const path = url.slice(url.indexOf("/", "http://".length));
  if (path === "/text") return new Response(TEXT);
  if (path === "/json") return Response.json(json());
  if (path === "/echo") return request.bytes().then((body) => new Response(body));
  if (path === "/delay") return delay().then(() => new Response(TEXT));
  if (path === "/socket") return echoSocket(request);
  if (path === "/events") return events();
  if (path.startsWith("/tick/")) return tick(Number(path.slice("/tick/".length)));
  const text = matchItem(path);
  return text === undefined ? new Response(null, { status: 404 }) : new Response(text);
}

export default function (): number {
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, onError }, handle).addr.port;
}
