import { soakHttp } from "../soak/http_soak.ts";

Deno.test({
  name: "ten seconds of the HTTP soak leave nothing behind on either engine",
  ignore: Deno.build.os !== "linux",
}, () => soakHttp({ seconds: 10, seed: 1 }));
