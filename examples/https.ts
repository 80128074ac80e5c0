// HTTPS and WSS on one port. Ctrl-C stops it gracefully.
//
//   openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost \
//     -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE
//   deno run --allow-net --allow-read examples/https.ts cert.pem key.pem [port]
//   curl --cacert cert.pem https://localhost:4443/
//
// Deno's client needs both extensions. It ignores the name in the subject, and it refuses an
// authority's certificate, which is what openssl makes by default, as a server's own.
import { HttpServer, Service } from "@weft/weft";

const [certFile, keyFile, port = "4443"] = Deno.args;
if (keyFile === undefined) {
  console.error("Usage: https.ts <cert.pem> <key.pem> [port]; the top of that file shows how");
  Deno.exit(2);
}

const service = new Service({ stopOnSignals: true });
const server = new HttpServer(service, {
  port: Number(port),
  cert: await Deno.readTextFile(certFile),
  key: await Deno.readTextFile(keyFile),
});
server.onHttpRequest("/", "GET", () => new Response("Hello over TLS\n"));
server.onWebSocket("/", (socket) => socket.sendString("Hello over WSS"));

console.log(`Listening on ${await server.ready}`);
await service.run();
