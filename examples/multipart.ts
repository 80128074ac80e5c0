// An endless multipart response, as a camera sends, and a client that takes three frames of it.
// Leaving the loop closes the connection, which cancels the fiber that makes the frames.
//
//   deno run --allow-net examples/multipart.ts
import { httpRequestMultipart, HttpServer, multipartResponse, Service, sleepFor } from "@weft/weft";

const picture = (n: number) =>
  `<svg xmlns="http://www.w3.org/2000/svg"><text y="20">frame ${n}</text></svg>`;

await using service = new Service();
const server = new HttpServer(service, { port: 0 });
server.onHttpRequest("/camera", "GET", () =>
  multipartResponse(async (parts) => {
    try {
      for (let n = 1;; n++) {
        await parts.send(picture(n), { "content-type": "image/svg+xml", "x-frame": `${n}` });
        await sleepFor(40);
      }
    } finally {
      console.log("camera off");
    }
  }, { subtype: "x-mixed-replace" }));

await using frames = await httpRequestMultipart(new URL("/camera", await server.ready));
console.log(frames.status, frames.headers.get("content-type"));
for await (const { headers, body } of frames) {
  console.log(
    `frame ${headers.get("x-frame")}: ${body.length} bytes of ${headers.get("content-type")}`,
  );
  if (headers.get("x-frame") === "3") break;
}
