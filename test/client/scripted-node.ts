/** A stand-in node on loopback, for failures that a real one cannot be made to show on demand. */
import type { ServerWebSocket } from "bun";

export const refuse =
  (status, code, details = {}, headers = {}) =>
  () =>
    Response.json({ error: { code, message: `scripted ${code}`, ...details } }, { status, headers });
export const answer = (body) => () => Response.json(body);
export const hang = () => new Promise(() => {});

export class ScriptedNode implements Disposable {
  readonly requests = [];
  readonly subscriptions = [];
  readonly #server;

  /** Gives the replies in turn, and the last one from then on. */
  constructor(...replies) {
    this.#server = Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      fetch: async (request, server) => {
        const url = new URL(request.url);
        if (url.pathname === "/stream" && server.upgrade(request)) return;
        this.requests.push({ url, id: request.headers.get("idempotency-key"), body: await request.text() });
        return replies[Math.min(this.requests.length, replies.length) - 1]();
      },
      websocket: {
        message: (socket: ServerWebSocket, text) => {
          const { id, params } = JSON.parse(String(text));
          if (id === undefined) return;
          const { topic, ...asked } = params;
          const send = (frame) => socket.send(JSON.stringify({ jsonrpc: "2.0", ...frame }));
          this.subscriptions.push({
            params: asked,
            socket,
            accept: (seq) => send({ id, result: { topic, seq } }),
            reject: (code, data) => send({ id, error: { message: `scripted ${code}`, data: { code, ...data } } }),
            notify: (method, params) => send({ method, params: { topic, ...params } }),
          });
        },
      },
    });
  }

  get url() {
    return `http://127.0.0.1:${this.#server.port}`;
  }

  [Symbol.dispose]() {
    void this.#server.stop(true);
  }
}

/** What a promise rejects with. Unlike `expect(...).rejects`, it lets the rest of the test go on meanwhile. */
export const failure = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Expected a failure, but got ${Bun.inspect(value)}`)),
    (error) => error,
  );

export async function take(iterable, count) {
  const items = [];
  for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}
