/** The client side of a WebSocket, for unfragmented text. It gathers frames into one write, as the gRPC client does. */
import { Wire } from "./wire.ts";

const FINAL = 0x80;
const MASKED = 0x80;
const OPCODE = { text: 1, close: 8, ping: 9, pong: 10 } as const;
const LENGTH_IN_2_BYTES = 126;
const LENGTH_IN_8_BYTES = 127;

export interface TextListener {
  message(text: string): void;
  closed(reason: Error): void;
}

export class TextSocket {
  readonly #listener: TextListener;
  readonly #upgrade = Promise.withResolvers<void>();
  #upgraded = false;
  // The mask that ends each head stays zero, so payloads go as they are. The server still does the work of unmasking.
  readonly #shortHead = Buffer.from([0, 0, 0, 0, 0, 0]);
  readonly #mediumHead = Buffer.from([0, MASKED | LENGTH_IN_2_BYTES, ...Buffer.alloc(6)]);
  readonly #longHead = Buffer.from([0, MASKED | LENGTH_IN_8_BYTES, ...Buffer.alloc(12)]);
  readonly #wire = new Wire({
    read: (bytes, offset) => (this.#upgraded ? this.#readFrame(bytes, offset) : this.#readUpgrade(bytes)),
    closed: (reason) => {
      this.#upgrade.reject(reason);
      this.#listener.closed(reason);
    },
  });

  constructor(listener: TextListener) {
    this.#listener = listener;
  }

  async connect(port: number, path: string, apiKey: string): Promise<void> {
    await this.#wire.connect(port);
    const nonce = crypto.getRandomValues(Buffer.alloc(16)).toString("base64");
    this.#wire.write(
      `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\nAuthorization: Bearer ${apiKey}\r\nConnection: Upgrade\r\n` +
        `Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${nonce}\r\n\r\n`,
    );
    await this.#upgrade.promise;
  }

  send(text: string): void {
    this.#frame(OPCODE.text, text);
  }

  stall(stalled: boolean): void {
    this.#wire.stall(stalled);
  }

  close(): void {
    this.#wire.close();
  }

  #frame(opcode: number, payload: Buffer | string): void {
    const head = this.#head(Buffer.byteLength(payload));
    head[0] = FINAL | opcode;
    this.#wire.write(head);
    this.#wire.write(payload);
  }

  #head(length: number): Buffer {
    if (length < LENGTH_IN_2_BYTES) {
      this.#shortHead[1] = MASKED | length;
      return this.#shortHead;
    }
    if (length <= 0xffff) {
      this.#mediumHead.writeUInt16BE(length, 2);
      return this.#mediumHead;
    }
    this.#longHead.writeUInt32BE(length, 6);
    return this.#longHead;
  }

  #readUpgrade(bytes: Buffer): number {
    const end = bytes.indexOf("\r\n\r\n");
    if (end < 0) return 0;
    const statusLine = bytes.toString("latin1", 0, bytes.indexOf("\r\n"));
    if (!statusLine.startsWith("HTTP/1.1 101")) throw new Error(`The upgrade was refused: ${statusLine}`);
    this.#upgraded = true;
    this.#upgrade.resolve();
    return end + 4;
  }

  #readFrame(bytes: Buffer, offset: number): number {
    if (offset + 2 > bytes.length) return 0;
    const marker = bytes.readUInt8(offset + 1);
    const lengthBytes = marker === LENGTH_IN_8_BYTES ? 8 : marker === LENGTH_IN_2_BYTES ? 2 : 0;
    const start = offset + 2 + lengthBytes;
    if (start > bytes.length) return 0;
    const significant = Math.min(lengthBytes, 4);
    const end = start + (significant === 0 ? marker : bytes.readUIntBE(start - significant, significant));
    if (end > bytes.length) return 0;
    const opcode = bytes.readUInt8(offset) ^ FINAL;
    if (opcode === OPCODE.text) this.#listener.message(bytes.toString("utf8", start, end));
    else if (opcode === OPCODE.ping) this.#frame(OPCODE.pong, bytes.subarray(start, end));
    else if (opcode !== OPCODE.close) throw new Error(`Unexpected WebSocket frame ${opcode}`);
    else throw new Error(`The server closed the socket with code ${end > start ? bytes.readUInt16BE(start) : "none"}`);
    return end - offset;
  }
}
