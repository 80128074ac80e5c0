export { connectSse, type ConnectSseOptions } from "./connect_sse.ts";
export { httpRequest } from "./http_request.ts";
export { httpRequestMultipart } from "./http_request_multipart.ts";
export type { IncomingStream } from "./incoming_stream.ts";
export type { HttpRequestOptions } from "./request_options.ts";
