/** A WebSocket on /stream that keeps everything it is sent, in order. */
import { API_KEY, until } from "./local-cluster.ts";

export class RpcSocket implements Disposable {
  readonly ws: WebSocket;
  /** Every frame received, parsed. */
  readonly frames = [];
  /** The close code, once the socket has closed. */
  closeCode: number | undefined;
  readonly #waiting = new Map();
  #calls = 0;

  private constructor(ws: WebSocket) {
    this.ws = ws;
    ws.onmessage = ({ data }) => {
      const frame = JSON.parse(data);
      this.frames.push(frame);
      this.#waiting.get(frame.id)?.resolve({ ...frame, text: data });
      this.#waiting.delete(frame.id);
    };
    ws.onclose = ({ code }) => {
      this.closeCode = code;
      for (const { reject } of this.#waiting.values()) reject(new Error(`The socket closed with code ${code}`));
    };
  }

  static open(url: string, key = API_KEY): Promise<RpcSocket> {
    return RpcSocket.openWith(url, { headers: { authorization: `Bearer ${key}` } });
  }

  static openWith(url: string, options: Bun.WebSocketOptions): Promise<RpcSocket> {
    const socket = new RpcSocket(new WebSocket(`${url.replace("http", "ws")}/stream`, options));
    return new Promise((resolve, reject) => {
      socket.ws.onopen = () => resolve(socket);
      socket.ws.onerror = () => reject(new Error("The upgrade was refused"));
    });
  }

  /** The whole reply, with its `text`. */
  request(method: string, params?: unknown) {
    if (this.closeCode !== undefined) return Promise.reject(new Error(`The socket closed with code ${this.closeCode}`));
    const id = `call-${++this.#calls}`;
    const reply = Promise.withResolvers();
    this.#waiting.set(id, reply);
    this.ws.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    return reply.promise;
  }

  async call(method: string, params?: unknown) {
    const { result, error } = await this.request(method, params);
    if (error) throw new Error(`${method} failed: ${JSON.stringify(error)}`);
    return result;
  }

  notify(method: string, params?: unknown): void {
    this.ws.send(JSON.stringify({ jsonrpc: "2.0", method, params }));
  }

  /** Sends a frame as it is, and gives the next one that arrives. */
  async exchange(frame: string | Uint8Array) {
    const position = this.frames.length;
    this.ws.send(frame);
    await until("a frame", () => this.frames.length > position || this.closeCode);
    return this.frames[position];
  }

  /** The params of the notifications so far. */
  received(method = "watch/change") {
    return this.frames.filter((frame) => frame.method === method).map((frame) => frame.params);
  }

  /** Waits for at least `count` notifications, and gives the params of all. */
  async receive(count: number, method = "watch/change") {
    await until(`${count} of ${method}`, () => this.received(method).length >= count);
    return this.received(method);
  }

  closed(): Promise<number> {
    return until("the socket to close", () => this.closeCode);
  }

  [Symbol.dispose](): void {
    this.ws.terminate();
  }
}
