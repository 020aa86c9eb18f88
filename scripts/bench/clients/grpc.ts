/** gRPC over cleartext HTTP/2, for messages that fit one frame. A general library would be the bottleneck. */
import { Wire } from "./wire.ts";

const FRAME = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7, windowUpdate: 8 } as const;
const END_STREAM = 1;
const ACK = 1;
const END_HEADERS = 4;
const FRAME_HEAD_BYTES = 9;
const MESSAGE_HEAD_BYTES = 5;
const SETTING_INITIAL_WINDOW = 4;
const DEFAULT_WINDOW_BYTES = 65_535;
const RECEIVE_WINDOW_BYTES = 2 ** 30;
const EMPTY: Buffer = Buffer.alloc(0);

// HPACK's static table: ":method: POST", ":scheme: http", and three names.
const POST_OVER_HTTP = [0x83, 0x86];
const NAME = { authority: 1, path: 4, contentType: 31 } as const;
const NEWEST_DYNAMIC_INDEX = 62;

export interface StreamListener {
  message(message: Buffer): void;
  /** A call that fails ends without a message, so the compressed trailers never have to be read. */
  ended(reason: Error | undefined): void;
}

interface Request {
  id: number;
  path: string;
  message: Buffer;
  flags: number;
}

export class GrpcConnection {
  readonly #wire = new Wire({ read: (bytes, offset) => this.#read(bytes, offset), closed: (why) => this.#fail(why) });
  readonly #streams = new Map<number, StreamListener>();
  readonly #partial = new Map<number, Buffer>();
  readonly #awaitingWindow: Request[] = [];
  readonly #frameHead = Buffer.alloc(FRAME_HEAD_BYTES);
  readonly #messageHead = Buffer.alloc(MESSAGE_HEAD_BYTES);
  /** Header values in the server's dynamic table, newest first, and the short blocks that refer to them. */
  readonly #indexedValues: string[] = [];
  readonly #headerBlocks = new Map<string, Buffer>();
  #nextId = 1;
  #sendWindow = DEFAULT_WINDOW_BYTES;
  #receivedBytes = 0;

  static async open(port: number): Promise<GrpcConnection> {
    const connection = new GrpcConnection();
    await connection.#wire.connect(port);
    connection.#wire.write("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    const settings = Buffer.alloc(6);
    settings.writeUInt16BE(SETTING_INITIAL_WINDOW);
    settings.writeUInt32BE(RECEIVE_WINDOW_BYTES, 2);
    connection.#frame(FRAME.settings, 0, 0, settings);
    connection.#widenWindow(RECEIVE_WINDOW_BYTES);
    return connection;
  }

  call(path: string, message: Buffer): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      let reply: Buffer | undefined;
      this.#start(path, message, END_STREAM, {
        message: (received) => {
          reply = received;
        },
        ended: (reason) => (reply && !reason ? resolve(reply) : reject(reason ?? new Error(`${path} was refused`))),
      });
    });
  }

  /** Sends one message and leaves the stream open for replies. */
  stream(path: string, message: Buffer, listener: StreamListener): void {
    this.#start(path, message, 0, listener);
  }

  close(): void {
    this.#wire.close();
  }

  #start(path: string, message: Buffer, flags: number, listener: StreamListener): void {
    // Throws if the connection has ended, which a request that waits for the window would never learn.
    this.#wire.write(EMPTY);
    this.#streams.set(this.#nextId, listener);
    this.#awaitingWindow.push({ id: this.#nextId, path, message, flags });
    this.#nextId += 2;
    this.#sendWithinWindow();
  }

  #sendWithinWindow(): void {
    for (let request = this.#awaitingWindow[0]; request; request = this.#awaitingWindow[0]) {
      const length = MESSAGE_HEAD_BYTES + request.message.length;
      if (length > this.#sendWindow) return;
      this.#sendWindow -= length;
      this.#awaitingWindow.shift();
      this.#frame(FRAME.headers, END_HEADERS, request.id, this.#headerBlock(request.path));
      this.#messageHead.writeUInt32BE(request.message.length, 1);
      this.#frame(FRAME.data, request.flags, request.id, this.#messageHead, request.message);
    }
  }

  #headerBlock(path: string): Buffer {
    const known = this.#headerBlocks.get(path);
    if (known) return known;
    const tableSize = this.#indexedValues.length;
    const block = Buffer.from([
      ...POST_OVER_HTTP,
      ...this.#header(NAME.path, path),
      ...this.#header(NAME.authority, "127.0.0.1"),
      ...this.#header(NAME.contentType, "application/grpc"),
      ...this.#header("te", "trailers"),
    ]);
    // A new entry renumbers the older ones.
    if (this.#indexedValues.length > tableSize) this.#headerBlocks.clear();
    else this.#headerBlocks.set(path, block);
    return block;
  }

  #header(name: number | string, value: string): number[] {
    const position = this.#indexedValues.indexOf(value);
    if (position >= 0) return [0x80 | (NEWEST_DYNAMIC_INDEX + position)];
    this.#indexedValues.unshift(value);
    const literal = (text: string): number[] => [text.length, ...Buffer.from(text)];
    return [...(typeof name === "number" ? [0x40 | name] : [0x40, ...literal(name)]), ...literal(value)];
  }

  #frame(type: number, flags: number, id: number, payload: Buffer, rest = EMPTY): void {
    this.#frameHead.writeUInt32BE((payload.length + rest.length) * 256 + type);
    this.#frameHead[4] = flags;
    this.#frameHead.writeUInt32BE(id, 5);
    this.#wire.write(this.#frameHead);
    this.#wire.write(payload);
    if (rest.length > 0) this.#wire.write(rest);
  }

  #widenWindow(bytes: number): void {
    const increment = Buffer.alloc(4);
    increment.writeUInt32BE(bytes);
    this.#frame(FRAME.windowUpdate, 0, 0, increment);
  }

  #read(bytes: Buffer, offset: number): number {
    const start = offset + FRAME_HEAD_BYTES;
    if (start > bytes.length) return 0;
    const end = start + bytes.readUIntBE(offset, 3);
    if (end > bytes.length) return 0;
    const type = bytes[offset + 3];
    const flags = bytes.readUInt8(offset + 4);
    const id = bytes.readUInt32BE(offset + 5);
    if (type === FRAME.data) this.#data(id, bytes.subarray(start, end));
    else if (type === FRAME.headers && flags & END_STREAM) this.#end(id, undefined);
    else if (type === FRAME.reset) this.#end(id, new Error(`Stream reset with code ${bytes.readUInt32BE(start)}`));
    else if (type === FRAME.settings && !(flags & ACK)) this.#frame(type, ACK, 0, EMPTY);
    else if (type === FRAME.ping && !(flags & ACK)) this.#frame(type, ACK, 0, bytes.subarray(start, end));
    else if (type === FRAME.goAway) throw new Error(`The server sent GOAWAY ${bytes.readUInt32BE(start + 4)}`);
    else if (type === FRAME.windowUpdate && id === 0) {
      this.#sendWindow += bytes.readUInt32BE(start);
      this.#sendWithinWindow();
    }
    return end - offset;
  }

  #data(id: number, payload: Buffer): void {
    this.#receivedBytes += payload.length;
    if (this.#receivedBytes > RECEIVE_WINDOW_BYTES / 2) {
      this.#widenWindow(this.#receivedBytes);
      this.#receivedBytes = 0;
    }
    const earlier = this.#partial.get(id);
    if (earlier) this.#partial.delete(id);
    const bytes = earlier ? Buffer.concat([earlier, payload]) : payload;
    let offset = 0;
    while (offset + MESSAGE_HEAD_BYTES <= bytes.length) {
      const end = offset + MESSAGE_HEAD_BYTES + bytes.readUInt32BE(offset + 1);
      if (end > bytes.length) break;
      this.#streams.get(id)?.message(bytes.subarray(offset + MESSAGE_HEAD_BYTES, end));
      offset = end;
    }
    if (offset < bytes.length) this.#partial.set(id, bytes.subarray(offset));
  }

  #end(id: number, reason: Error | undefined): void {
    this.#streams.get(id)?.ended(reason);
    this.#streams.delete(id);
  }

  #fail(reason: Error): void {
    for (const id of this.#streams.keys()) this.#end(id, reason);
  }
}
