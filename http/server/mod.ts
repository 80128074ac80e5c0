export * from "./http_server.ts";
export * from "./read_json.ts";
export * from "./stream_response.ts";
export type * from "./types.ts";
