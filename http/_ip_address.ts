// IP addresses as 128-bit numbers. An IPv4 address is the IPv6 address that maps it, so that both
// spellings of one client compare equal.

const IPV4 = /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?!$)|$)){4}$/;
const IPV6 = /^([\da-f:.]{2,45})(?:%[\w.-]+)?$/i;
const MAPPED = 0xffffn << 32n;

/** Parses an address with no brackets or port. The zone of an IPv6 address is ignored. */
export function parseIp(text: string): bigint | undefined {
  if (IPV4.test(text)) {
    return MAPPED | BigInt(text.split(".").reduce((sum, octet) => sum * 256 + +octet, 0));
  }
  // Bun's URL parser refuses some addresses with a dotted end, so that is made into groups first.
  const hex = IPV6.exec(text)?.[1].replace(/(?<=:)[\d.]+$/, (end) => {
    if (!IPV4.test(end)) return end;
    const address = parseIp(end)!;
    return [address >> 16n & 0xffffn, address & 0xffffn].map((it) => it.toString(16)).join(":");
  });
  // The URL parser checks the address, and leaves only hexadecimal groups and at most one "::".
  const host = URL.parse(`http://[${hex}]`)?.hostname;
  if (host === undefined) return undefined;
  const [head, tail = []] = host.slice(1, -1).split("::").map((it) => it ? it.split(":") : []);
  const groups = [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, "0")).join("")}`);
}

export function isIpv4(address: bigint): boolean {
  return address >> 32n === MAPPED >> 32n;
}

/** The usual spelling of an address: dotted for IPv4, and the shortest for IPv6. */
export function formatIp(address: bigint): string {
  if (isIpv4(address)) return [24n, 16n, 8n, 0n].map((shift) => address >> shift & 255n).join(".");
  const groups = address.toString(16).padStart(32, "0").match(/.{4}/g)!;
  return new URL(`http://[${groups.join(":")}]`).hostname.slice(1, -1);
}

/** The network that an address is in: its first `length` of 128 bits, and zeros for the rest. */
export function networkOf(address: bigint, length: number): bigint {
  const shift = BigInt(128 - length);
  return address >> shift << shift;
}
