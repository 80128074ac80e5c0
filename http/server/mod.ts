export * from "./http_server.ts";
export * from "./stream_response.ts";
export type * from "./types.ts";
