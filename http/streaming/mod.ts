export type { MultipartPart } from "./multipart_part.ts";
export { multipartResponse, type MultipartWriter } from "./multipart_response.ts";
export type { ServerSentEvent } from "./server_sent_event.ts";
export { sseResponse, type SseWriter } from "./sse_response.ts";
