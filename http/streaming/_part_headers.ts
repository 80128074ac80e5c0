import { show } from "../../_internal/check.ts";
import { SizeLimitError } from "../errors.ts";

/** The most that the headers of one part may take. */
export const MAX_HEADER_BYTES = 64 * 1024;
/** `Headers` searches its list at each append, so their number is bounded too. */
const MAX_FIELDS = 256;

export function headersTooLarge(): SizeLimitError {
  return new SizeLimitError(
    `Cannot read the multipart body: a part's headers are over the fixed limit of ` +
      `${MAX_HEADER_BYTES} bytes or ${MAX_FIELDS} fields`,
  );
}

/** Parses header lines. A line that begins with a space or a tab continues the one before. */
export function parseHeaders(lines: string[]): Headers {
  const fields: string[] = [];
  for (const line of lines) {
    if (fields.length > 0 && /^[ \t]/.test(line)) fields[fields.length - 1] += line;
    else fields.push(line);
  }
  if (fields.length > MAX_FIELDS) throw headersTooLarge();
  const headers = new Headers();
  for (const field of fields) {
    const colon = field.indexOf(":");
    try {
      headers.append(field.slice(0, Math.max(colon, 0)).trim(), field.slice(colon + 1));
    } catch (cause) {
      throw new SyntaxError(
        `Cannot read the multipart body: expected a part's header, received ${show(field)}`,
        { cause },
      );
    }
  }
  return headers;
}
