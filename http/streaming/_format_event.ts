import { checkInteger, checkObject, mismatch } from "../../_internal/check.ts";
import type { ServerSentEvent } from "./server_sent_event.ts";

const ACTION = "send an event";
const LINE_BREAK = /[\r\n]/;

/** The event as it goes on the wire. No value can end its own field and begin another. */
export function formatEvent(fields: Partial<ServerSentEvent>): string {
  checkObject(ACTION, "the event", fields, '{ data: "hi" }');
  const { data, event, id, retry } = fields;
  let text = "";
  if (event !== undefined) text += `event: ${oneLine("event", event)}\n`;
  if (id !== undefined) {
    text += `id: ${oneLine("id", id)}\n`;
    // Clients ignore an id that contains NUL.
    if (id.includes("\0")) throw new TypeError(mismatch(ACTION, "id", "free of NUL", id));
  }
  if (retry !== undefined) {
    checkInteger(ACTION, "retry", retry, 0);
    text += `retry: ${retry}\n`;
  }
  if (data === undefined) return `${text}\n`;
  if (typeof data !== "string") {
    throw new TypeError(mismatch(ACTION, "data", "a string, as from JSON.stringify", data));
  }
  const hasLines = data.includes("\n") || data.includes("\r");
  return `${text}data: ${hasLines ? data.replace(/\r\n?|\n/g, "\ndata: ") : data}\n\n`;
}

function oneLine(name: string, value: unknown): string {
  if (typeof value === "string" && !LINE_BREAK.test(value)) return value;
  throw new TypeError(mismatch(ACTION, name, "a string with no line break", value));
}
