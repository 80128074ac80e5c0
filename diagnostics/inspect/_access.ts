// The default rule for who may see the page. A loopback address alone proves little: a proxy on the
// same machine has one, and so has the developer's browser while it shows somebody else's site.
import { isIpv4, parseIp } from "../../http/_ip_address.ts";

const PROXY_HEADER =
  /^(?:x-)?forwarded|^via$|^cdn-loop$|^x-original-|^x-envoy-|(?:^|-)(?:real|client|connecting)-ip$/;

/** Why the request is refused, or undefined if it is allowed. */
export function refusalOf(
  request: Request,
  peer: { hostname: string; port: number } | undefined,
): string | undefined {
  const fault = faultOf(request, peer);
  return fault && `Cannot show the inspector: ${fault}. To let others in, give it an allow option`;
}

function faultOf(
  { headers, url }: Request,
  peer: { hostname: string; port: number } | undefined,
): string | undefined {
  // Port 0 is what a server makes up for a Unix socket, and for `fetch()` without its `info`.
  if (!peer?.port) return "the client's address is not known";
  if (!isLoopback(peer.hostname)) return "the client is not on loopback";
  for (const name of headers.keys()) {
    if (PROXY_HEADER.test(name)) return "the request came through a proxy";
  }
  // A foreign name may have been pointed at this machine, to get round the same-origin rule.
  const own = URL.parse(url);
  const host = headers.has("host") ? URL.parse(`http://${headers.get("host")}`) : own;
  if (!isLocalName(own?.hostname) || !isLocalName(host?.hostname)) {
    return "the Host is not localhost or a loopback address";
  }
  const isForeign = headers.has("origin") && headers.get("origin") !== own!.origin;
  // A link may lead here from anywhere, but no other site may load anything.
  const isEmbedded = headers.get("sec-fetch-site")?.endsWith("-site") &&
    headers.get("sec-fetch-dest") !== "document";
  return isForeign || isEmbedded ? "the request comes from another origin" : undefined;
}

function isLoopback(text: string): boolean {
  const address = parseIp(text);
  if (address === undefined) return false;
  return isIpv4(address) ? (address >> 24n & 255n) === 127n : address === 1n;
}

function isLocalName(hostname = ""): boolean {
  return /(?:^|\.)localhost$/.test(hostname) || isLoopback(hostname.replace(/^\[|\]$/g, ""));
}
