// Argument checks that the server, the clients and WebSockets have in common.

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** Whether it may stand in a header without quotes, as RFC 9110 defines a token. */
export function isToken(value: unknown): value is string {
  return typeof value === "string" && TOKEN.test(value);
}

/** Whether it is PEM text with a block whose label starts so. */
export function isPem(value: unknown, label = ""): value is string {
  return typeof value === "string" && value.includes(`-----BEGIN ${label}`);
}

/** No message shows the value: it may be a private key, passed by mistake. */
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
