/** Bare REST and JSON-RPC calls. The client library would retry and redirect, and hide what the checker must see. */
import type { ApiFailure, Reply } from "../history/index.ts";
import { API_KEY, type LocalNode } from "../support/local-cluster.ts";

export interface MethodCall {
  method: string;
  params: Record<string, unknown>;
}

const AUTHORIZATION = { authorization: `Bearer ${API_KEY}` };

function toHttp({ method, params }: MethodCall): { verb: string; path: string; query: object; body?: object } {
  const { namespace, key, name, requestId: _, forward, ...fields } = params;
  const query = forward === undefined ? {} : { forward };
  const [noun, action] = method.split("/");
  const place = `${encodeURIComponent(String(namespace))}/${encodeURIComponent(String(key ?? name))}`;
  const path = `${noun === "kv" ? noun : `${noun}s`}/${place}`;
  switch (method) {
    case "kv/get":
    case "queue/get":
      return { verb: "GET", path, query };
    case "kv/delete":
      return { verb: "DELETE", path, query: { ...query, ...fields } };
    case "kv/set":
    case "stream/put":
    case "queue/put":
      return { verb: "PUT", path, query, body: fields };
    case "kv/mget":
      return { verb: "POST", path: "mget", query, body: fields };
    case "kv/increment":
      return { verb: "POST", path: "increment", query, body: { namespace, key, ...fields } };
    case "kv/batch":
      return { verb: "POST", path: "batch", query, body: fields };
    case "stream/read":
      return { verb: "GET", path: `${path}/records`, query: fields };
    default:
      return { verb: "POST", path: `${path}/${action}`, query, body: fields };
  }
}

export async function callRest(node: LocalNode, call: MethodCall, timeoutMs: number): Promise<Reply> {
  const { verb, path, query, body } = toHttp(call);
  const { requestId } = call.params;
  let response: Response;
  let text: string;
  try {
    response = await fetch(`${node.url}/api/v1/${path}?${new URLSearchParams(Object.entries(query))}`, {
      method: verb,
      headers: { ...AUTHORIZATION, ...(requestId ? { "idempotency-key": String(requestId) } : {}) },
      body: JSON.stringify(body),
      redirect: "manual",
      signal: AbortSignal.timeout(timeoutMs),
    });
    text = await response.text();
  } catch (error) {
    return { lost: (error as Error).name === "TimeoutError" ? "timeout" : "connection failed" };
  }
  if (response.status === 500) throw new Error(`${node.id} answered ${verb} /${path} with 500: ${text}`);
  return response.ok ? { result: JSON.parse(text) } : { failure: JSON.parse(text).error };
}

interface Frame {
  id?: number;
  method?: string;
  params?: unknown;
  result?: unknown;
  error?: { code: number; message: string; data?: ApiFailure };
}

export class RpcSocket {
  closed = false;
  readonly #socket: WebSocket;
  readonly #pending = new Map<number, (reply: Reply) => void>();
  readonly #unsent: string[] = [];
  #lastId = 0;

  constructor(node: LocalNode, onNotification: (method: string, params: unknown) => void = () => {}) {
    this.#socket = new WebSocket(`ws://${node.address}/stream`, { headers: AUTHORIZATION });
    this.#socket.onopen = (): void => {
      for (const text of this.#unsent.splice(0)) this.#socket.send(text);
    };
    this.#socket.onclose = (): void => this.close();
    this.#socket.onmessage = ({ data }): void => {
      const { id, method, params, result, error } = JSON.parse(String(data)) as Frame;
      if (this.closed) return;
      const failure = error && { code: String(error.code), message: error.message, ...error.data };
      if (method !== undefined) onNotification(method, params);
      else this.#pending.get(id ?? 0)?.(failure ? { failure } : { result });
    };
  }

  call(method: string, params: object, timeoutMs: number): Promise<Reply> {
    const id = ++this.#lastId;
    const text = JSON.stringify({ jsonrpc: "2.0", id, method, params });
    return new Promise((resolve) => {
      const finish = (reply: Reply): void => {
        clearTimeout(timer);
        this.#pending.delete(id);
        resolve(reply);
      };
      const timer = setTimeout(finish, timeoutMs, { lost: "timeout" });
      this.#pending.set(id, finish);
      if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(text);
      else this.#unsent.push(text);
    });
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#socket.terminate();
    for (const finish of this.#pending.values()) finish({ lost: "connection failed" });
  }
}
