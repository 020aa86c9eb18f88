/** Drives Concordance through JSON-RPC on one WebSocket. */
import { API_KEY } from "../../../test/support/local-cluster.ts";
import { type Consistency, NAMESPACE, Refusal, type WatchingClient } from "./client.ts";
import { TextSocket } from "./websocket.ts";

interface StreamRecord {
  offset: number;
  value: string;
}

interface Incoming {
  id?: number | null;
  result?: unknown;
  error?: { code: number; message: string; data?: { code?: string } };
  method?: string;
  params?: { seq?: number; op?: string; key?: string; value?: unknown; reason?: string; records?: StreamRecord[] };
}

export class RpcClient implements WatchingClient {
  onNotification: (method: string | undefined, params: Incoming["params"]) => void = () => {};
  closed = false;
  readonly #pending = new Map<number, { resolve(result: unknown): void; reject(reason: Error): void }>();
  readonly #socket = new TextSocket({
    message: (text) => this.#receive(JSON.parse(text)),
    closed: (reason) => {
      this.closed = true;
      for (const call of this.#pending.values()) call.reject(reason);
      this.#pending.clear();
    },
  });
  #nextId = 1;

  static async open(port: number, key = API_KEY): Promise<RpcClient> {
    const client = new RpcClient();
    await client.#socket.connect(port, "/stream", key);
    return client;
  }

  /** `params` may be JSON text already, which spares the client the work of encoding it again. */
  call<Result = unknown>(method: string, params: object | string): Promise<Result> {
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      const text = typeof params === "string" ? params : JSON.stringify(params);
      this.#socket.send(`{"jsonrpc":"2.0","id":${id},"method":"${method}","params":${text}}`);
      this.#pending.set(id, { resolve, reject });
    });
  }

  put(key: string, value: string): Promise<unknown> {
    return this.call("kv/set", `{"namespace":"${NAMESPACE}","key":"${key}","value":"${value}"}`);
  }

  async get(key: string, consistency: Consistency, expected: string): Promise<void> {
    const local = consistency === "local" ? ',"consistency":"local"' : "";
    const entry = await this.call<{ value: unknown }>("kv/get", `{"namespace":"${NAMESPACE}","key":"${key}"${local}}`);
    if (entry.value !== expected) throw new Error(`Wrong value for ${key}`);
  }

  watch(key: string, onValue: (value: string) => void): Promise<unknown> {
    this.onNotification = (method, change) => {
      if (method === "watch/change" && change?.key === key) onValue(String(change.value));
    };
    return this.call("watch/subscribe", { namespace: NAMESPACE });
  }

  stall(stalled: boolean): void {
    this.#socket.stall(stalled);
  }

  [Symbol.dispose](): void {
    this.#socket.close();
  }

  #receive({ id, result, error, method, params }: Incoming): void {
    if (id === undefined) {
      this.onNotification(method, params);
      return;
    }
    const call = this.#pending.get(id ?? 0);
    if (!call) throw new Error(`A reply matches no call: ${JSON.stringify({ id, error })}`);
    this.#pending.delete(id ?? 0);
    if (error) call.reject(new Refusal(error.data?.code ?? String(error.code), error.message));
    else call.resolve(result);
  }
}
