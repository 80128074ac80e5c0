import { multipartResponse, sleepFor, sseResponse } from "@weft/weft";
import { holdToGuarantees, row } from "../../support/guarantees.ts";
import { until } from "../../support/mod.ts";

/** So large that a writer holds only one. */
const LARGE = "x".repeat(1 << 16);

/** A writer whose client has taken one large item, and has not asked for more. */
const behind = (respond, send) => async (service) => {
  let writer;
  const response = await service.execute(() =>
    respond((out) => (writer = out, sleepFor(Infinity)), { heartbeat: 0 })
  );
  const reader = response.body.getReader();
  const sending = until(() => writer !== undefined).then(() => send(writer));
  while ((await reader.read()).value.length < LARGE.length) continue;
  await sending;
  return { writer, reader, [Symbol.asyncDispose]: () => reader.cancel() };
};

const sendRow = (respond, send) =>
  row(
    behind(respond, send),
    ({ writer }, options) => send(writer, options),
    ({ reader }) => void reader.read(),
    { shown: "ByteWriter.write", remote: true },
  );

holdToGuarantees({
  "SseWriter.send": sendRow(sseResponse, (out, options) => out.send({ data: LARGE }, options)),
  "MultipartWriter.send": sendRow(
    multipartResponse,
    (out, options) => out.send(LARGE, {}, options),
  ),
});
