export * from "./http_server.ts";
export { streamResponse } from "./stream_response.ts";
export type * from "./types.ts";
