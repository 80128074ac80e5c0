/** The Content-Length, if it is a plain number. */
export function declaredLength(headers: Headers): number | undefined {
  const digits = headers.get("content-length") ?? "";
  return /^\d+$/.test(digits) ? Number(digits) : undefined;
}
