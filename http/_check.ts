// Argument checks that the server, the clients and WebSockets have in common.

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** Whether the value is a token of RFC 9110, and so may stand in a header without quotes. */
export function isToken(value: unknown): value is string {
  return typeof value === "string" && TOKEN.test(value);
}

/** Whether the value is PEM text that has a block whose label starts with `label`. */
export function isPem(value: unknown, label = ""): value is string {
  return typeof value === "string" && value.includes(`-----BEGIN ${label}`);
}

/** The errors never show the value, because it may be a private key that was passed by mistake. */
export function checkCaCerts(action: string, caCerts: unknown): void {
  if (caCerts === undefined) return;
  if (!Array.isArray(caCerts)) {
    throw new TypeError(
      `Cannot ${action}: caCerts must be an array of PEM certificates, even if there is only one`,
    );
  }
  const index = caCerts.findIndex((cert) => !isPem(cert, "CERTIFICATE-----"));
  if (index < 0) return;
  throw new TypeError(
    `Cannot ${action}: caCerts[${index}] must be the text of a PEM certificate, ` +
      'with its "-----BEGIN CERTIFICATE-----" line; if it is a path, read the file first',
  );
}
