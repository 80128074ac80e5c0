// The HTTP client. `origin` is that of `servers/bodies.ts`.
import { meros } from "npm:meros@1.3.2/browser";
import { httpRequest, httpRequestMultipart } from "@weft/weft";

const downloading =
  (get: (url: string) => Promise<Response>) =>
  (count: number, origin: string, size: string) =>
  async () => {
    let received = 0;
    for (let n = 0; n < count; n++) {
      received += (await (await get(`${origin}/bytes/${size}`)).bytes()).length;
    }
    return received / count;
  };

export const download = {
  Weft: downloading((url) => httpRequest(url, { responseBodyLimit: 2 ** 27 })),
  "`fetch`": downloading((url) => fetch(url)),
};

/** meros gives each part as text, so Weft decodes each too. */
export const multipart = {
  Weft: (count: number, origin: string) => async () => {
    let received = 0;
    await using parts = await httpRequestMultipart(`${origin}/parts/${count}`);
    for await (const part of parts) received += part.text().length;
    return received / count;
  },
  meros: (count: number, origin: string) => async () => {
    let received = 0;
    const parts = await meros(await fetch(`${origin}/parts/${count}`));
    for await (const { body } of parts as AsyncIterable<{ body: string }>) received += body.length;
    return received / count;
  },
};
