/** A parameter. An unquoted value runs to the next semicolon, as servers omit required quotes. */
const PARAMETER = /;\s*([^;=\s]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g;

/** The Content-Type in lower case and without parameters, or "" if there is none. */
export function mediaTypeOf(headers: Headers): string {
  return (headers.get("content-type") ?? "").split(/[;,]/, 1)[0].trim().toLowerCase();
}

export function isMultipart(headers: Headers): boolean {
  return mediaTypeOf(headers).startsWith("multipart/");
}

/** The Content-Type's boundary parameter, unquoted. */
export function boundaryOf(headers: Headers): string | undefined {
  for (const [, name, quoted, bare] of (headers.get("content-type") ?? "").matchAll(PARAMETER)) {
    if (name.toLowerCase() === "boundary") return (quoted?.replace(/\\(.)/g, "$1") ?? bare).trim();
  }
}
