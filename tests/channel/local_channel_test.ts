import { BoundedChannel, UnboundedChannel } from "@weft/weft";
import { holdToChannelContract } from "./channel_contract.ts";

holdToChannelContract("UnboundedChannel", () => new UnboundedChannel(), { isBounded: false });
holdToChannelContract("BoundedChannel", (...bounds) => new BoundedChannel(...bounds), {
  isBounded: true,
});
