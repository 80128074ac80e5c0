export type { MultipartPart } from "./multipart_part.ts";
export type { ServerSentEvent } from "./server_sent_event.ts";
