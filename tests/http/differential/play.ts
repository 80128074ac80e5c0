// Plays one exchange against a new server, and returns all that was observed at both ends.
import { BROKEN_STREAM, leavesHalfRead } from "./behaviours.ts";
import { connect, giveTurns, PROBE } from "./client.ts";
import { recordingServer } from "./recording_server.ts";
import { waitUntil } from "./waiting.ts";
import { encode, summarize } from "./wire.ts";

/** An engine that notices a closed connection does so within a turn or two. */
const TURNS = 20;
/** The text message "hi" and a close with 1000, both masked with zeros. */
const MESSAGE_FRAME = "\x81\x82\0\0\0\0hi";
const CLOSE_FRAME = "\x88\x82\0\0\0\0\x03\xe8";
/** The engine's own fields, which say nothing about the response. */
const IGNORED_FIELDS = /^(date|keep-alive|connection|transfer-encoding|content-length)$/;

/**
 * The result is flat: "0.seen.url" is the URL that the handler of the first request saw, and
 * "0.got.status" is the status that the client got for it.
 */
export async function play(engine, exchange) {
  const { requests } = exchange;
  const whenReceived = (index, text) =>
    waitUntil(`the client receiving ${text}`, () => {
      const response = client.parsed.responses[index];
      return client.isClosed || response?.ending === "complete" || response?.body?.includes(text);
    });
  const server = await recordingServer(engine, exchange, whenReceived);
  const client = await connect(server.port, [...requests.map((it) => it.method), "GET"]);
  const result = {};
  try {
    result.afterwards = await converse(exchange, client, server);
    await client.hangUp();
    if (exchange.hangUp !== null) await giveTurns(server.port, TURNS, server.hasNoticedLeaving);
    server.release();
    // A server may miss a hang-up that is behind an unread body, and then the request never ends.
    const { read, body } = requests.at(-1);
    if (exchange.hangUp === "response" && read === "none" && body) {
      await giveTurns(server.port, 10 * TURNS, server.isIdle);
    } else await waitUntil("the end of every request", server.isIdle);
    result.isOver = server.isIdle();
  } finally {
    await client.hangUp();
    const { seen, reported } = await server.finish();
    result.reported = reported;
    seen.forEach((record, index) => addAll(result, `${index}.seen`, record));
  }
  client.parsed.responses.slice(0, requests.length).forEach((response, index) => {
    const isCut = exchange.hangUp !== null && index === requests.length - 1;
    addAll(result, `${index}.got`, describe(response, isCut));
  });
  return result;
}

function addAll(result, prefix, record) {
  for (const [name, value] of Object.entries(record)) result[`${prefix}.${name}`] = value;
}

/** How much a client has read by the time it hangs up is a matter of chance, so it is left out. */
function describe({ interim, status, statusText, headers, saysClose, body, ending }, isCut) {
  if (status === undefined) return { interim };
  return {
    interim,
    status,
    statusText,
    headers: [...headers].filter(([name]) => !IGNORED_FIELDS.test(name)).map((it) => it.join(": ")),
    saysClose,
    length: headers.get("content-length"),
    ...(isCut ? {} : { body: summarize(body), ending }),
  };
}

/** Sends the requests and waits for their answers. Returns what became of the connection. */
async function converse({ requests, delivery, hangUp }, client, server) {
  const last = requests.length - 1;
  const responseTo = (index) => client.parsed.responses[index];
  const isAnswered = (index) => index < 0 || responseTo(index)?.ending === "complete";
  const hasStatus = () => responseTo(last)?.status !== undefined;
  const waitFor = (what, condition) => waitUntil(what, () => client.isClosed || condition());
  const encoded = requests.map(encode);
  const { head, body: wholeBody } = encoded.pop();
  const before = encoded.map((it) => it.head + it.body).join("");

  if (delivery !== "afterAnswer") client.startReading();
  if (hangUp === "head") {
    await client.send(before + head.slice(0, -2));
    await waitFor("the earlier responses", () => isAnswered(last - 1));
    return;
  }
  if (hangUp === "response" && requests[last].upgrade === null) client.hasReadEnough = hasStatus;
  const body = hangUp === "body" ? wholeBody.slice(0, wholeBody.length >> 1) : wholeBody;
  let sent = client.send(before + head + (delivery === "together" ? body : ""));
  if (delivery === "asked") {
    await waitFor("100 Continue or a response", () => responseTo(last) !== undefined);
    if (responseTo(last)?.interim.length === 0) {
      await waitFor("the last response", () => isAnswered(last));
      return "body withheld";
    }
    sent = client.send(body);
  } else if (delivery === "afterAnswer") {
    await giveTurns(server.port, TURNS);
    await client.send(body);
    await giveTurns(server.port, TURNS);
    client.startReading();
  } else if (delivery !== "together") {
    await waitFor("the head being taken", () => server.seen[last] || hasStatus());
    const size = delivery === "pieces" ? Math.ceil(body.length / 4) : body.length;
    for (let at = 0; at < body.length; at += size) {
      await giveTurns(server.port, 1);
      sent = client.send(body.slice(at, at + size));
    }
  }

  if (hangUp === "body" || hangUp === "waiting") {
    const isReady = hangUp === "body" ? () => server.seen[last] : () => server.isWaiting;
    await waitFor("the handler", () => isAnswered(last - 1) && (isReady() || hasStatus()));
    return void await sent;
  }
  if (requests[last - 1]?.upgrade) {
    await waitFor("the answer to the upgrade", () => isAnswered(last - 1));
    await giveTurns(server.port, TURNS, () => server.seen[last]);
    if (server.seen[last] === undefined) return "ignored";
  }
  await waitFor("the last status", hasStatus);
  if (responseTo(last)?.status === 101) {
    client.send(MESSAGE_FRAME);
    await waitFor("the echo", () => client.parsed.rest.includes("hi"));
    if (hangUp === null) {
      client.send(CLOSE_FRAME);
      await waitFor("the WebSocket's close", () => client.parsed.rest.includes("\x03\xe8"));
    }
    return `frames ${client.parsed.rest}`;
  }
  if (hangUp === "response") return;
  if (leavesHalfRead(requests[last]) && BROKEN_STREAM.test(requests[last].response)) {
    const hasEnded = () => client.isClosed || isAnswered(last);
    await giveTurns(server.port, 10 * TURNS, hasEnded);
    if (!hasEnded()) return "left open";
  }
  await waitFor("the last response", () => isAnswered(last));
  // After an upload, a server that says it will close may first wait for the client to do so.
  if (client.parsed.responses.some((it, at) => it.saysClose && requests[at].body)) return "closed";
  // The probe might share a packet with this body, and so be pipelined behind an upgrade by chance.
  if (requests[last].upgrade && requests[last].body) return "not probed";
  // One more request shows whether the connection is still open, and still in step.
  client.send(PROBE);
  await waitFor(
    "the probe's answer",
    () => isAnswered(last + 1) || client.parsed.rest.includes("\r\n\r\n"),
  );
  const { responses, rest } = client.parsed;
  if (rest !== "") return `stray bytes ${summarize(rest)}`;
  const probe = responses[last + 1];
  return probe === undefined ? "closed" : probe.body === "probe" ? "reused" : `a ${probe.status}`;
}
