import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { delay, json, matchItem, TEXT } from "./workload.ts";

/** The least that any engine pays which gives handlers a Request and takes a Response. */
function makeWebObjects({ headers: { host }, url, rawHeaders }: IncomingMessage): unknown {
  const { headers } = new Request(`http://${host}${url}`);
  for (let i = 0; i < rawHeaders.length; i += 2) headers.append(rawHeaders[i], rawHeaders[i + 1]);
  return new Response(TEXT).headers;
}

export default async function (variant?: string): Promise<number> {
  const server = createServer((request, response) => {
    if (variant === "web") makeWebObjects(request);
    const send = (body: string | Buffer | undefined, type = "text/plain;charset=UTF-8") => {
      response.statusCode = body === undefined ? 404 : 200;
      response.setHeader("content-type", type);
      response.end(body);
    };
    const path = request.url!;
    if (path === "/text") send(TEXT);
    else if (path === "/json") send(JSON.stringify(json()), "application/json");
    else if (path === "/delay") delay().then(() => send(TEXT));
    else if (path !== "/echo") send(matchItem(path));
    else {
      const chunks: Buffer[] = [];
      request.on("data", (chunk) => chunks.push(chunk));
      request.on("end", () => response.end(Buffer.concat(chunks)));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}
