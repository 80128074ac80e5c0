/**
 * The engine on `node:http` and `npm:ws`, for what Deno's own server and WebSocket cannot do.
 * It needs `--allow-net` and `--allow-env`.
 *
 * ```ts
 * import { HttpServer, Service } from "@weft/weft";
 * import { socketEngine } from "@weft/weft/http/socket";
 *
 * await using service = new Service();
 * const server = new HttpServer(service, { port: 0, engine: socketEngine });
 * server.onRawRequest("/", "GET", (connection) => connection.write("HTTP/1.0 200 OK\r\n\r\nHi"));
 *
 * const response = await fetch(await server.ready);
 * console.log(await response.text());
 * ```
 *
 * @module
 */
import { engineOf, type HttpEngine } from "../engine/engine.ts";
import { socketDriver } from "../engine/socket/mod.ts";

/**
 * Pass it as `engine` to `HttpServer` or `connectWebSocket`. It adds raw routes, larger headers
 * with a time limit, and WebSocket limits, backpressure and pings on the wire.
 */
export const socketEngine: HttpEngine = engineOf(socketDriver);
