/** One queue's operations, in short, over any transport. */
import { until } from "../../support/local-cluster.ts";

export function queueOf(api, namespace, name = "jobs") {
  const named = { namespace, name };
  const call = (method, params = {}) => api.call(`queue/${method}`, { ...named, ...params });
  return {
    named,
    call,
    send: async (...messages) => (await call("send", { messages })).ids,
    receive: async (options = {}) => (await call("receive", { count: 100, ...options })).messages,
    settle: (how, messages, more = {}) => call(how, { receipts: messages.map(({ receipt }) => receipt), ...more }),
    /** All of them, however many pages of `limit` that takes. */
    async peek(state, limit = 1000) {
      const items = [];
      for (let page = { hasMore: true }; page.hasMore; items.push(...page.items))
        page = await call("peek", { state, limit, start: page.nextKey });
      return items;
    },
    reaches: (counts) => until(JSON.stringify(counts), async () => Bun.deepMatch(counts, await call("get"))),
  };
}
