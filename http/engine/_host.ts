/** A host and an optional port. It can bring no path, query or credentials into a URL. */
const HOST = /^(?:\[[\da-f:.]+\]|[\w\-.~%!$&'()*+;=]+)(?::\d*)?$/i;

/** Nearly every request has the same Host as the last, and can skip the test. */
let lastValid = "localhost";

/** Whether this is the value of one valid Host header. Two headers, once joined, are not. */
export function isValidHost(host: string): boolean {
  if (host !== lastValid && !HOST.test(host)) return false;
  lastValid = host;
  return true;
}
