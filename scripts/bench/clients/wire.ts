/** The TCP connection under every benchmark client, so that each protocol pays the same for its bytes. */
import type { Socket } from "bun";

export interface WireReader {
  /** Takes one message from `bytes` at `offset` and returns its length, or 0 if it has not all arrived. */
  read(bytes: Buffer, offset: number): number;
  /** Called once, however the connection ends. */
  closed(reason: Error): void;
}

const NOTHING: Buffer = Buffer.alloc(0);

/** Sends all that is written in one turn of the event loop with one system call, as etcd's Go client does. */
export class Wire {
  readonly #reader: WireReader;
  #socket: Socket | undefined;
  #failure: Error | undefined;
  #unread = NOTHING;
  #outgoing = Buffer.allocUnsafe(1024);
  #sent = 0;
  #filled = 0;

  constructor(reader: WireReader) {
    this.#reader = reader;
  }

  async connect(port: number): Promise<void> {
    this.#socket = await Bun.connect({
      hostname: "127.0.0.1",
      port,
      socket: {
        data: (_socket, chunk) => this.#receive(chunk),
        drain: () => this.#flush(),
        close: () => this.close(new Error(`The server on port ${port} closed the connection`)),
        error: (_socket, error) => this.close(error),
      },
    });
    this.#socket.setNoDelay(true);
  }

  /** Queues bytes, or text as UTF-8. Throws once the connection has ended. */
  write(data: Uint8Array | string): void {
    if (this.#failure) throw this.#failure;
    if (this.#filled === 0) process.nextTick(() => this.#flush());
    const length = typeof data === "string" ? Buffer.byteLength(data) : data.length;
    if (this.#filled + length > this.#outgoing.length) this.#grow(length);
    if (typeof data === "string") this.#outgoing.write(data, this.#filled);
    else this.#outgoing.set(data, this.#filled);
    this.#filled += length;
  }

  /** Stops or resumes reading, as a client does that is stuck. */
  stall(stalled: boolean): void {
    if (stalled) this.#socket?.pause();
    else this.#socket?.resume();
  }

  close(reason = new Error("The client closed the connection")): void {
    if (this.#failure) return;
    this.#failure = reason;
    this.#socket?.terminate();
    this.#reader.closed(reason);
  }

  #grow(extra: number): void {
    const waiting = this.#outgoing.subarray(this.#sent, this.#filled);
    this.#outgoing = Buffer.allocUnsafe(2 * (waiting.length + extra));
    this.#outgoing.set(waiting);
    this.#sent = 0;
    this.#filled = waiting.length;
  }

  #flush(): void {
    if (!this.#socket || this.#failure || this.#filled === 0) return;
    this.#sent += Math.max(0, this.#socket.write(this.#outgoing.subarray(this.#sent, this.#filled)));
    if (this.#sent < this.#filled) return;
    this.#sent = 0;
    this.#filled = 0;
  }

  #receive(chunk: Buffer): void {
    const bytes = this.#unread.length > 0 ? Buffer.concat([this.#unread, chunk]) : chunk;
    let offset = 0;
    try {
      while (offset < bytes.length) {
        const length = this.#reader.read(bytes, offset);
        if (length === 0) break;
        offset += length;
      }
    } catch (error) {
      this.close(error as Error);
    }
    this.#unread = offset < bytes.length ? bytes.subarray(offset) : NOTHING;
  }
}
