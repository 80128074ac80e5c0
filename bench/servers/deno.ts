import {
  ADDED_HEADER,
  delay,
  eventData,
  inFlight,
  json,
  matchItem,
  onError,
  REFUSED_HEADER,
  TEXT,
} from "./workload.ts";

const encoder = new TextEncoder();
const streams = new Set<(data: string) => void>();

/** The least that straight-line code pays: an async function that awaits each item and its sending. */
function asLoop(send: (data: string) => void): (data: string) => void {
  let wake: (data: string) => void;
  (async () => {
    while (true) await send(await new Promise((resolve) => wake = resolve));
  })();
  return (data) => wake(data);
}

let shape = (send: (data: string) => void) => send;

function echoSocket(request: Request): Response {
  const { socket, response } = Deno.upgradeWebSocket(request);
  const echo = shape((data) => socket.send(data));
  socket.onmessage = ({ data }) => echo(data);
  return response;
}

function events(): Response {
  let send: (data: string) => void;
  const body = new ReadableStream({
    start(controller) {
      send = shape((data) => controller.enqueue(encoder.encode(`data: ${data}\n\n`)));
      streams.add(send);
      send("hello");
    },
    cancel: () => void streams.delete(send),
  });
  return new Response(body, { headers: { "content-type": "text/event-stream" } });
}

function tick(n: number): Response {
  const data = eventData(n);
  for (const send of streams) send(data);
  return new Response(TEXT);
}

/** The work of the three middleware, with no layers. */
function layered(request: Request): Response {
  inFlight.count++;
  const isRefused = request.headers.get(REFUSED_HEADER);
  const response = isRefused ? new Response(null, { status: 403 }) : new Response(TEXT);
  response.headers.set(...ADDED_HEADER);
  inFlight.count--;
  return response;
}

function handle(request: Request): Response | Promise<Response> {
  const { url } = request;
  const path = url.slice(url.indexOf("/", "http://".length));
  if (path === "/text") return new Response(TEXT);
  if (path === "/json") return Response.json(json());
  if (path === "/echo") return request.bytes().then((body) => new Response(body));
  if (path === "/delay") return delay().then(() => new Response(TEXT));
  if (path === "/layered/text") return layered(request);
  if (path === "/socket") return echoSocket(request);
  if (path === "/events") return events();
  if (path.startsWith("/tick/")) return tick(Number(path.slice("/tick/".length)));
  const text = matchItem(path);
  return text === undefined ? new Response(null, { status: 404 }) : new Response(text);
}

export default function (variant?: string): number {
  if (variant === "loop") shape = asLoop;
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, onError }, handle).addr.port;
}
