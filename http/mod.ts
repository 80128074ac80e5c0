/**
 * HTTP servers and clients, WebSocket, server-sent events and multipart.
 *
 * @module
 */
export * from "./client/mod.ts";
export { HttpEngine } from "./engine/engine.ts";
export * from "./errors.ts";
export * from "./http_error.ts";
export * from "./middleware/mod.ts";
export * from "./net_address.ts";
export * from "./response_error.ts";
export * from "./server/mod.ts";
export * from "./streaming/mod.ts";
export * from "./websocket/mod.ts";
