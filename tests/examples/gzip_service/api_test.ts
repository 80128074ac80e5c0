import assert from "node:assert/strict";
import { connectSse, connectWebSocket } from "@weft/weft";
import { runDeno, until } from "../../support/mod.ts";
import { needs } from "../../support/system.ts";
import { sample, START, startService } from "./support.ts";

const MiB = 1 << 20;

async function post(service, body) {
  const reply = await service.fetch("/jobs", { method: "POST", body });
  const { id } = await reply.json().catch(() => ({}));
  return { id, status: reply.status, retryAfter: reply.headers.get("retry-after") };
}

async function statusOf(service, path, method = "GET") {
  const reply = await service.fetch(path, { method });
  await reply.bytes();
  return reply.status;
}

async function eventsOf(service, id) {
  const stream = await connectSse(new URL(`/jobs/${id}/events`, service.url), { reconnect: false });
  return Array.fromAsync(stream, ({ event, data }) => ({ event, ...JSON.parse(data) }));
}

const ROUND_TRIP = `set -eo pipefail
  id=$(curl -sSf --data-binary @"$2" "$1jobs" | cut -d '"' -f 4)
  curl -sSf "$1jobs/$id/events"
  curl -sSf "$1jobs/$id/result" | gunzip | cmp - "$2"`;

Deno.test({
  name: "gzip service: a 20 MB file and an empty one come back through curl and gunzip",
  ...await needs("curl", "gzip"),
}, async () => {
  await using service = await startService();
  for (const size of [20 * MiB + 12_345, 0]) {
    const file = await Deno.makeTempFile();
    await Deno.writeFile(file, await sample(size));
    const args = ["-c", ROUND_TRIP, "bash", service.url, file];
    const { code, stdout, stderr } = await new Deno.Command("bash", { args }).output();
    await Deno.remove(file);
    assert.equal(code, 0, new TextDecoder().decode(stderr));
    const events = new TextDecoder().decode(stdout).match(/(?<=^event: ?)\w+/gm).join(" ");
    assert.match(events, /^(progress )+done$/);
  }
});

Deno.test("gzip service: a late client gets the outcome, and a job can be cancelled", async () => {
  await using service = await startService();
  const small = await post(service, "some text");
  await eventsOf(service, small.id);
  const [progress, done, ...rest] = await eventsOf(service, small.id);
  assert.deepEqual([progress, done.event, rest], [
    { event: "progress", done: 1, total: 1 },
    "done",
    [],
  ]);
  assert.equal(await statusOf(service, `/jobs/${small.id}`, "DELETE"), 204);
  const missing = await service.fetch(`/jobs/${small.id}/result`);
  assert.deepEqual([missing.status, await missing.json()], [404, {
    error: "No such job; it may have expired",
  }]);

  const large = await sample(60 * MiB);
  const [running, queued] = [await post(service, large), await post(service, large)];
  assert.equal(await statusOf(service, `/jobs/${queued.id}/result`), 409);
  assert.equal(await statusOf(service, "/"), 200);
  for (const { id } of [queued, running]) {
    assert.equal(await statusOf(service, `/jobs/${id}`, "DELETE"), 204);
  }
  assert.deepEqual((await eventsOf(service, queued.id)).at(-1), {
    event: "failed",
    error: "cancelled",
  });
  assert.equal(await statusOf(service, `/jobs/${queued.id}/result`), 410);
  assert.equal((await eventsOf(service, (await post(service, "next")).id)).at(-1).event, "done");
});

Deno.test("gzip service: a full queue answers 503 until it has drained, and a flood 429", async () => {
  await using service = await startService();
  const blocker = await post(service, await sample(80 * MiB));
  const replies = [];
  for (let n = 0; n < 9; n++) replies.push(await post(service, "waits"));
  assert.deepEqual(replies.map(({ status }) => status), [...Array(8).fill(202), 503]);
  assert.equal(replies[8].retryAfter, "1");
  await statusOf(service, `/jobs/${blocker.id}`, "DELETE");
  await eventsOf(service, replies[7].id);
  assert.equal((await post(service, "fits")).status, 202);

  let reply;
  await until(async () => (reply = await post(service, "flood")).status === 429);
  assert.ok(Number(reply.retryAfter) >= 1);
  assert.equal(await statusOf(service, "/"), 200);
});

Deno.test("gzip service: Ctrl-C ends it cleanly in the middle of a job and a stream", async () => {
  const service = await startService();
  const { id } = await post(service, await sample(60 * MiB));
  const { body } = await service.fetch(`/jobs/${id}/events`);
  // The headers leave before the stream's fiber starts, so only an event shows that it runs.
  const events = body.pipeThrough(new TextDecoderStream()).values();
  assert.match((await events.next()).value, /progress/);
  await service[Symbol.asyncDispose]();
  await assert.doesNotReject(Array.fromAsync(events));
});

Deno.test("gzip service: a bad or busy port is an error that names it", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  for (const [port, message] of [["http", /port must be/], [listener.addr.port, /in use/]]) {
    const { code, stderr } = await runDeno([...START, "--port", String(port)]);
    assert.equal(code, 1);
    assert.match(stderr, message);
  }
});

/** Starts an upload that the test writes piece by piece. */
function openUpload(service) {
  const { readable, writable } = new TransformStream();
  return { writer: writable.getWriter(), reply: post(service, readable) };
}

Deno.test("gzip service: an upload that pauses holds up no other", async () => {
  await using service = await startService();
  const { writer, reply } = openUpload(service);
  await writer.write(new Uint8Array(3 * MiB));
  assert.equal((await eventsOf(service, (await post(service, "quick")).id)).at(-1).event, "done");
  await writer.close();
  const events = await eventsOf(service, (await reply).id);
  assert.deepEqual(events.at(-2), { event: "progress", done: 3, total: 3 });
});

Deno.test({
  name: "gzip service: it does not hold a whole upload that it can keep up with",
  ignore: Deno.build.os !== "linux",
}, async () => {
  await using service = await startService();
  const peak = async () =>
    1024 * (await Deno.readTextFile(`/proc/${service.pid}/status`)).match(/VmHWM:\s*(\d+)/)[1];
  await using status = await connectWebSocket(
    new URL("/status", service.url.replace("http", "ws")),
  );
  const isCompressing = async () => {
    const { tasks } = JSON.parse(await status.getString());
    return tasks.queued + tasks.running > 0;
  };
  await eventsOf(service, (await post(service, "starts the worker")).id);
  const before = await peak();

  const [piece, pieces] = [new Uint8Array(8 * MiB).fill(1), 30];
  const { writer, reply } = openUpload(service);
  for (let n = 0; n < pieces; n++) {
    await writer.write(piece);
    while (await isCompressing());
  }
  await writer.close();
  assert.equal((await eventsOf(service, (await reply).id)).at(-1).event, "done");
  const growth = (await peak() - before) / MiB;
  console.log(`A 240 MiB upload raised the peak by ${Math.round(growth)} MiB`);
  // Most of the growth is garbage that V8 has yet to collect.
  assert.ok(growth < pieces * piece.length / MiB);
});
