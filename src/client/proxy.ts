/**
 * Chooses whether a connection goes through a proxy, in Bun. Its `fetch` follows the proxy variables even to this machine,
 * and its `WebSocket` does not follow them at all. Other runtimes have settings of their own.
 */

const LOOPBACK = /^((.+\.)?localhost\.?|127(\.\d+){3}|0\.0\.0\.0|\[(::1?|::ffff:7f[\da-f]{2}:[\da-f]+)\])$/;

const env = (globalThis as { Bun?: { env: Record<string, string | undefined> } }).Bun?.env;

/** What to add to a request to one of the client's nodes. */
export function fetchOptionsFor(url: string): object {
  return env && LOOPBACK.test(new URL(url).hostname) ? { proxy: false } : {};
}

/** The proxy to give a socket, if any. Bun itself leaves it out for a host in NO_PROXY. */
export function socketProxyFor(url: string): string | undefined {
  const { protocol, hostname } = new URL(url);
  if (!env || LOOPBACK.test(hostname)) return undefined;
  const names = [/^(https|wss):$/.test(protocol) ? "https_proxy" : "http_proxy", "all_proxy"];
  const proxy = names.flatMap((name) => [env[name], env[name.toUpperCase()]]).find((value) => value);
  return proxy && (proxy.includes("://") ? proxy : `http://${proxy}`);
}
