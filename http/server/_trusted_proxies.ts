import { mismatch } from "../../_internal/check.ts";
import { formatIp, networkOf, parseIp } from "../_ip_address.ts";

const RANGE = /^([^/]+)(?:\/(\d{1,3}))?$/;
/** Some proxies add the client's port, and then put an IPv6 address in brackets. */
const WITH_PORT = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/;

/** The proxies whose X-Forwarded-For header is believed. */
export class TrustedProxies {
  readonly #ranges: { network: bigint; length: number }[];

  constructor(action: string, ranges: string[] = []) {
    if (!Array.isArray(ranges)) {
      throw new TypeError(
        mismatch(action, "trustedProxies", 'an array like ["10.0.0.0/8"]', ranges),
      );
    }
    this.#ranges = ranges.map((range, index) => {
      const [, text = "", bits] = (typeof range === "string" && RANGE.exec(range)) || [];
      const address = parseIp(text);
      const length = bits === undefined ? 128 : +bits + (text.includes(":") ? 0 : 96);
      if (address !== undefined && length <= 128) {
        return { network: networkOf(address, length), length };
      }
      const expected = 'an IP address or a CIDR range, such as "10.0.0.0/8"';
      throw new TypeError(mismatch(action, `trustedProxies[${index}]`, expected, range));
    });
  }

  /**
   * The address of the client behind `peer`. Each proxy appends the address that it heard from, and
   * all that is to the left of an untrusted one could be made up. So the header is read from the
   * right, up to the first address that is not a trusted proxy's.
   */
  clientOf(peer: string, request: Request): string {
    if (this.#ranges.length === 0 && !peer.includes(":")) return peer;
    let address = parseIp(peer);
    if (address === undefined) return peer;
    let hops: string[] | undefined;
    while (this.#includes(address)) {
      const hop = (hops ??= request.headers.get("x-forwarded-for")?.split(",") ?? []).pop()?.trim();
      if (hop === "") continue;
      const [, bracketed, dotted] = WITH_PORT.exec(hop ?? "") ?? [];
      const next = parseIp(bracketed ?? dotted ?? hop ?? "");
      if (next === undefined) break;
      address = next;
    }
    return formatIp(address);
  }

  #includes(address: bigint): boolean {
    return this.#ranges.some(({ network, length }) => networkOf(address, length) === network);
  }
}
