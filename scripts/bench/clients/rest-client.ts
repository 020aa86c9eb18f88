/** Drives Concordance through REST on one kept-alive connection, a request at a time. */
import { API_KEY } from "../../../test/support/local-cluster.ts";
import { type Client, type Consistency, NAMESPACE, Refusal } from "./client.ts";
import { Wire } from "./wire.ts";

const KEYS_PATH = `/api/v1/kv/${encodeURIComponent(NAMESPACE)}`;
const HEAD_END = Buffer.from("\r\n\r\n");
const CONTENT_LENGTH = /\r\ncontent-length: *(\d+)/i;

export class RestClient implements Client {
  readonly #wire = new Wire({
    read: (bytes, offset) => this.#read(bytes, offset),
    closed: (reason) => this.#pending?.reject(reason),
  });
  readonly #headers: string;
  #pending: { resolve(body: string): void; reject(reason: Error): void } | undefined;

  constructor(port: number) {
    this.#headers = `Host: 127.0.0.1:${port}\r\nAuthorization: Bearer ${API_KEY}\r\n`;
  }

  static async open(port: number): Promise<RestClient> {
    const client = new RestClient(port);
    await client.#wire.connect(port);
    return client;
  }

  put(key: string, value: string): Promise<string> {
    const body = `{"value":"${value}"}`;
    const content = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
    return this.#send(`PUT ${KEYS_PATH}/${key} HTTP/1.1\r\n${this.#headers}${content}`);
  }

  async get(key: string, consistency: Consistency, expected: string): Promise<void> {
    const query = consistency === "local" ? "?consistency=local" : "";
    const body = await this.#send(`GET ${KEYS_PATH}/${key}${query} HTTP/1.1\r\n${this.#headers}\r\n`);
    if (JSON.parse(body).value !== expected) throw new Error(`Wrong value for ${key}`);
  }

  [Symbol.dispose](): void {
    this.#wire.close();
  }

  #send(request: string): Promise<string> {
    return new Promise((resolve, reject) => {
      if (this.#pending) throw new Error("A REST connection carries one request at a time");
      this.#wire.write(request);
      this.#pending = { resolve, reject };
    });
  }

  #read(bytes: Buffer, offset: number): number {
    const headEnd = bytes.indexOf(HEAD_END, offset);
    if (headEnd < 0) return 0;
    const head = bytes.toString("latin1", offset, headEnd);
    const length = CONTENT_LENGTH.exec(head)?.[1];
    if (length === undefined) throw new Error(`A reply has no Content-Length: ${head}`);
    const start = headEnd + HEAD_END.length;
    const end = start + Number(length);
    if (end > bytes.length) return 0;
    const body = bytes.toString("utf8", start, end);
    if (head.startsWith("HTTP/1.1 200")) this.#pending?.resolve(body);
    else {
      const { error } = JSON.parse(body);
      this.#pending?.reject(new Refusal(error.code, error.message));
    }
    this.#pending = undefined;
    return end - offset;
  }
}
