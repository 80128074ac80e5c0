// Argument checks that the server, the clients and WebSockets have in common.

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** Whether it may stand in a header without quotes, as RFC 9110 defines a token. */
export function isToken(value: unknown): value is string {
  return typeof value === "string" && TOKEN.test(value);
}
