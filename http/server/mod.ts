export { HttpEngine } from "../engine/engine.ts";
export * from "./http_server.ts";
export * from "./rate_limit.ts";
export { streamResponse } from "./stream_response.ts";
export type * from "./types.ts";
