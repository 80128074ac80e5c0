// The part of `ws` that is in use. Its published types are left out, as they bring a second set of
// Node's types into every program that imports this engine.
import type { Buffer } from "node:buffer";
import type { EventEmitter } from "node:events";
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import * as ws from "npm:ws@8";
import { realWs } from "../../../_internal/runtime/ws.ts";

export interface WebSocket extends EventEmitter {
  readonly readyState: number;
  readonly bufferedAmount: number;
  readonly protocol: string;
  send(data: string | Buffer, onSent: () => void): void;
  ping(data?: Buffer, mask?: boolean, onSent?: () => void): void;
  pong(data?: Buffer, mask?: boolean, onSent?: () => void): void;
  close(code: number, reason: string): void;
  terminate(): void;
  pause(): void;
  resume(): void;
}

interface Server extends EventEmitter {
  handleUpgrade(
    request: IncomingMessage,
    socket: Socket,
    head: Buffer,
    onOpen: (socket: WebSocket) => void,
  ): void;
}

export const { WebSocket, WebSocketServer } = realWs(ws) as {
  WebSocket: { new (url: URL, protocols: string[], options: object): WebSocket; OPEN: number };
  WebSocketServer: new (options: object) => Server;
};
