/** A client's address. It has the shape of `Deno.NetAddr`, and needs none of Deno's types. */
export interface NetAddress {
  /** Always "tcp" for a client of Weft's own servers. */
  transport: "tcp" | "udp";
  /** The IP address. */
  hostname: string;
  /** The client's port. */
  port: number;
}
