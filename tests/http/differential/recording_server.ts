// A server that handles the requests of one exchange as they say, and records what it saw of each.
import { HttpServer, Service } from "@weft/weft";
import { COPIES, leavesHalfRead, READS, RESPONSES, UNFINISHED_RESPONSES } from "./behaviours.ts";
import { changed } from "./waiting.ts";
import { SMALL_LIMIT, summarize } from "./wire.ts";

const describe = ({ message, code, name }) =>
  message === "planned failure" ? message : code ?? name;
const fieldsOf = ({ headers }) => [...headers].map(([name, it]) => `${name}: ${summarize(it)}`);

function canChange(headers) {
  try {
    headers.delete("x-absent");
    return true;
  } catch {
    return false;
  }
}

/**
 * `seen[index]` is the record of a request that reached the middleware. `whenReceived(index, text)`
 * must resolve once the client has that much of the response's body.
 */
export async function recordingServer(engine, { requests, hangUp }, whenReceived) {
  const seen = [];
  /** The signals of each request, by the name under which their state is recorded. */
  const signals = [];
  const reported = [];
  const halfRead = [];
  const release = Promise.withResolvers();
  const indexOf = (request) => Number(request.headers.get("x-index") ?? NaN);
  const statesOf = (index) =>
    Object.fromEntries(Object.entries(signals[index]).map(([name, it]) => [name, it.aborted]));
  const service = new Service({ onError: (error) => reported.push(describe(error)) });
  const http = new HttpServer(service, {
    engine,
    port: 0,
    trustedProxies: ["127.0.0.1"],
    onError(error, request) {
      seen[indexOf(request)].onError = describe(error);
      return new Response("onError", { status: 500 });
    },
  });
  const port = Number((await http.ready).port);
  const withoutPort = (url) => url.replace(`:${port}`, ":(port)");

  http.use((request, context, next) => {
    const index = indexOf(request);
    if (Number.isNaN(index)) return new Response("probe");
    const record = seen[index] ??= { calls: 0, outcomes: [] };
    record.calls++;
    context.defer((outcome) => (record.outcomes.push(outcome), changed()));
    signals[index] = { contextSignal: context.signal, requestSignal: request.signal };
    Object.assign(record, {
      method: request.method,
      url: withoutPort(context.url.href),
      requestUrl: withoutPort(request.url),
      route: context.route,
      headers: fieldsOf(request),
      canChangeHeaders: canChange(request.headers),
      clientAddress: context.clientAddress,
    });
    changed();
    return next();
  });

  async function handle(request, args) {
    const index = indexOf(request);
    const [plan, record] = [requests[index], seen[index]];
    const copy = COPIES[plan.copy](request);
    if (copy !== request) {
      if (leavesHalfRead(plan)) halfRead.push(request.body, copy.body);
      signals[index].copySignal = copy.signal;
      record.copyMethod = copy.method;
      record.copyHeaders = fieldsOf(copy);
      record.copyUrl = withoutPort(copy.url);
    }
    record.args = args;
    record.hasBody = copy.body !== null;
    try {
      record.body = summarize(await READS[plan.read](copy));
    } catch (error) {
      record.body = "(failed)";
      throw error;
    }
    if (index === requests.length - 1 && (hangUp === "waiting" || hangUp === "body")) {
      server.isWaiting = true;
      changed();
      await release.promise;
      record.whileWaiting = statesOf(index);
    }
    const respond = RESPONSES[plan.response] ?? UNFINISHED_RESPONSES[plan.response];
    return respond((text) => whenReceived(index, text));
  }

  for (const pattern of ["/", "/items/<string>", "/files/<path>"]) {
    http.onHttpRequest(pattern, "*", handle);
  }
  http.onHttpRequest("/small", "*", handle, { requestBodyLimit: SMALL_LIMIT });
  http.onHttpRequest("/only-get", "GET", handle);
  http.onWebSocket("/socket", async (socket, _args, { request }) => {
    const record = seen[indexOf(request)];
    record.messages = [];
    for await (const message of socket) {
      record.messages.push(message);
      await socket.sendString(message);
    }
  }, { protocols: ["chat"] });

  const server = {
    port,
    seen,
    /** Whether the last handler is waiting for `release`, so that the client can leave first. */
    isWaiting: false,
    release: release.resolve,
    hasNoticedLeaving: () => signals[requests.length - 1]?.contextSignal.aborted,
    isIdle: () => seen.every((record) => record.outcomes.length > 0),
    /** Stops the server, and then completes the records: nothing can be added to them any more. */
    async finish() {
      release.resolve();
      if (!server.isIdle()) await http.close({ timeout: 0 });
      await service[Symbol.asyncDispose]();
      // Deno keeps a half-read body until it is collected, which the sanitizer would call a leak.
      await Promise.allSettled(halfRead.map((body) => body?.cancel()));
      seen.forEach((record, index) => Object.assign(record, statesOf(index)));
      return { seen, reported: reported.sort() };
    },
  };
  return server;
}
