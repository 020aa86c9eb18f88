/** What a busy or careless tenant does. Each is set up once, and can then be done again and again. */
import { ConcordanceClient } from "../../../src/client/index.ts";
import { LIMITS } from "../../../src/limits.ts";
import { until } from "../../../test/support/local-cluster.ts";
import { openMany, Refusal } from "../clients/client.ts";
import { RpcClient } from "../clients/rpc-client.ts";
import { count, milliseconds, seconds } from "../markdown.ts";
import type { Finding } from "./scenario.ts";

export const TENANT = "noisy";
const PATIENCE_MS = 120_000;
const LARGE_VALUE = "x".repeat(1_000_000);

/** Where the tenant connects, and with which token. `size` multiplies the numbers, for a quick trial. */
export interface Access {
  port: number;
  token: string;
  size: number;
}

/** `cleanup` closes what it opens. The result does it once. */
export type Nuisance = (access: Access, cleanup: DisposableStack) => Promise<() => Promise<Finding[]>>;

const namespaceOf = (name: string): string => `tenant:${TENANT}/${name}`;
const sized = (amount: number, { size }: Access): number => Math.ceil(amount * size);
const open = ({ port, token }: Access): Promise<RpcClient> => RpcClient.open(port, token);

function all(what: string, done: number, of: number, startedAt: number): Finding {
  const measured = `${count(done)} of ${count(of)}, in ${seconds(performance.now() - startedAt)}`;
  return { what, measured, claim: { text: "all", met: done === of } };
}

/** Sockets that follow a namespace, and the seqs that each has been sent. */
async function watchersOf(
  namespace: string,
  amount: number,
  access: Access,
  cleanup: DisposableStack,
): Promise<{ socket: RpcClient; seqs: number[] }[]> {
  const sockets = cleanup.use(await openMany(sized(amount, access), () => open(access)));
  const follow = async (socket: RpcClient): Promise<{ socket: RpcClient; seqs: number[] }> => {
    const seqs: number[] = [];
    socket.onNotification = (method, change) => method === "watch/change" && seqs.push(change?.seq ?? 0);
    await socket.call("watch/subscribe", { namespace });
    return { socket, seqs };
  };
  return Promise.all(sockets.map(follow));
}

function fanOut(name: string, keys: number, value: string): Nuisance {
  return async (access, cleanup) => {
    const namespace = namespaceOf(name);
    const writer = cleanup.use(await open(access));
    const watchers = await watchersOf(namespace, 1000, access, cleanup);
    const operations = Array.from({ length: keys }, (_, at) => ({ op: "set", namespace, key: `k${at}`, value }));
    return async () => {
      const startedAt = performance.now();
      for (const { seqs } of watchers) seqs.length = 0;
      await writer.call("kv/batch", { operations });
      const served = (): number => watchers.filter(({ seqs }) => seqs.length === keys).length;
      await until("the watchers", () => served() === watchers.length, PATIENCE_MS).catch(() => {});
      return [all("Watchers that got every change", served(), watchers.length, startedAt)];
    };
  };
}

export const batchToWatchers = fanOut("batch", 500, "x".repeat(100));
export const valueToWatchers = fanOut("value", 1, LARGE_VALUE);

export const manyMembers: Nuisance = async (access, cleanup) => {
  const socket = cleanup.use(await open(access));
  const members = Array.from({ length: 300_000 }, (_, at) => `"${at}":0`).join();
  const place = `"namespace":"${namespaceOf("members")}","key":"k"`;
  const bodies = {
    "300,000 members": `{${members}}`,
    "1,900,000 items": `{"operations":[${"0,".repeat(1_900_000)}0]}`,
    "a value nested 1,900,000 deep": `{${place},"value":${"[".repeat(1_900_000)}${"]".repeat(1_900_000)}}`,
    "a value of 1,300,000 spaced items": `{${place},"value":[${"0, ".repeat(1_300_000)}0]}`,
  };
  const url = `http://127.0.0.1:${access.port}/api/v1/batch`;
  const post = async (body: string): Promise<boolean> => {
    const response = await fetch(url, { method: "POST", body, headers: { authorization: `Bearer ${access.token}` } });
    await response.bytes();
    return response.status >= 400 && response.status < 500;
  };
  return async () => {
    const findings: Finding[] = [];
    for (const [what, body] of Object.entries(bodies)) {
      const startedAt = performance.now();
      const refused = [
        await post(body),
        await socket.call("kv/set", body).then(
          () => false,
          (error) => error instanceof Refusal,
        ),
      ];
      const measured = `${milliseconds((performance.now() - startedAt) / 2)} each`;
      findings.push({
        what: `Requests with ${what}`,
        measured,
        claim: { text: "refused", met: refused.every(Boolean) },
      });
    }
    return findings;
  };
};

export const longPolls: Nuisance = async (access, cleanup) => {
  const namespace = namespaceOf("polled");
  const sockets = cleanup.use(await openMany(sized(30, access), () => open(access)));
  const [writer] = sockets as RpcClient[] as [RpcClient];
  const write = (): Promise<{ seq: number }> => writer.call("kv/increment", { namespace, key: "k" });
  return async () => {
    const { seq: after } = await write();
    const params = JSON.stringify({ namespace, after, wait: "60s" });
    const poll = (socket: RpcClient): Promise<boolean> =>
      socket.call<{ changes: unknown[] }>("kv/changes", params).then(
        ({ changes }) => changes.length === 1,
        () => false,
      );
    const polls = sockets.flatMap((socket) => Array.from({ length: LIMITS.longCallsPerSocket }, () => poll(socket)));
    await Promise.all(sockets.map((socket) => socket.call("auth/whoami", {})));
    const startedAt = performance.now();
    await write();
    return [
      all("Long polls that got the change", (await Promise.all(polls)).filter(Boolean).length, polls.length, startedAt),
    ];
  };
};

export const expiredList: Nuisance = async (access, cleanup) => {
  const namespace = namespaceOf("expired");
  const socket = cleanup.use(await open(access));
  const keys = sized(200_000, access);
  const store = async (first: number, end: number, expiresAt: number): Promise<void> => {
    for (let from = first; from < end; from += 100) {
      const operations = Array.from({ length: Math.min(100, end - from) }, (_, at) => ({
        op: "set",
        namespace,
        key: `k${from + at}`,
        value: 0,
        expiresAt,
      }));
      await socket.call("kv/batch", { operations });
    }
  };
  return async () => {
    // A sample tells how far ahead the deadline must lie for the last key to be stored before it.
    const startedAt = Date.now();
    await store(0, Math.ceil(keys / 20), startedAt + 3_600_000);
    const deadline = Date.now() + 40 * (Date.now() - startedAt) + 500;
    await store(0, keys, deadline);
    await socket.call("kv/set", { namespace, key: "last", value: 0 });
    await Bun.sleep(deadline + 100 - Date.now());
    const askedAt = performance.now();
    const { items } = await socket.call<{ items: unknown[] }>("kv/list", { namespace });
    const measured = `${count(items.length)} item, in ${seconds(performance.now() - askedAt)}`;
    return [
      {
        what: `A list over ${count(keys)} expired keys`,
        measured,
        claim: { text: "the one live key", met: items.length === 1 },
      },
    ];
  };
};

/** Subscribers stop reading while large values are written, and then some read on. */
export function stalledSubscribers(amount: number): Nuisance {
  return async (access, cleanup) => {
    const namespace = namespaceOf("stalled");
    const writer = cleanup.use(await open(access));
    return async () => {
      using round = new DisposableStack();
      const readers = await watchersOf(namespace, 3, access, round);
      const stalled = await watchersOf(namespace, amount, access, round);
      for (const { socket } of stalled) socket.stall(true);
      const startedAt = performance.now();
      const written: number[] = [];
      while (written.length < 40) {
        written.push((await writer.call<{ seq: number }>("kv/set", { namespace, key: "k", value: LARGE_VALUE })).seq);
      }
      const settle = async (what: string, group: typeof readers, mayBeClosed: boolean): Promise<Finding> => {
        const isServed = ({ socket, seqs }: (typeof readers)[number]): boolean =>
          seqs.every((seq, at) => seq === written[at]) &&
          (seqs.length === written.length || (mayBeClosed && socket.closed));
        await until(what, () => group.every(isServed), PATIENCE_MS).catch(() => {});
        return all(what, group.filter(isServed).length, group.length, startedAt);
      };
      const findings = [await settle("Readers that got every change", readers, false)];
      const resumed = stalled.slice(0, 40);
      for (const { socket } of resumed) socket.stall(false);
      findings.push(await settle("Those that read on, and caught up or were closed, with no gap", resumed, true));
      return [
        ...findings,
        { what: "Of those, closed", measured: count(resumed.filter(({ socket }) => socket.closed).length) },
      ];
    };
  };
}

export const lockWaiters: Nuisance = async (access, cleanup) => {
  const client = cleanup.use(new ConcordanceClient({ urls: `127.0.0.1:${access.port}`, token: access.token }));
  const waiters = sized(2000, access);
  return async () => {
    const startedAt = performance.now();
    const turns = { holding: 0, lastToken: 0, inOrder: 0 };
    const takeTurn = async (): Promise<void> => {
      await using lock = await client.lock(namespaceOf("locks"), "job", { ttlMs: 60_000 });
      if (++turns.holding === 1 && lock.token > turns.lastToken) turns.inOrder++;
      turns.lastToken = lock.token;
      await Bun.sleep(0);
      turns.holding--;
    };
    await Promise.all(Array.from({ length: waiters }, takeTurn));
    const finding = all("Waiters that had their turn alone and in order", turns.inOrder, waiters, startedAt);
    const met = turns.inOrder === waiters && performance.now() - startedAt < 20_000;
    return [{ ...finding, claim: { text: "all, within 20 s", met } }];
  };
};

/** Writes that change nothing or are refused, and that would each cost a log entry if nothing charged them. */
export const emptyWrites: Nuisance = async (access, cleanup) => {
  const namespace = namespaceOf("empty");
  const socket = cleanup.use(await open(access));
  const { id } = await socket.call<{ id: string }>("lease/grant", { ttlMs: 3_600_000 });
  const calls: [string, object][] = [
    ["kv/delete", { namespace, key: "absent" }],
    ["lease/renew", { id }],
    ["timestamp/next", {}],
    ["kv/set", { namespace, key: "k", value: 0, cas: 9 }],
  ];
  return async () => {
    const amount = sized(2000, access);
    for (const [method, params] of calls)
      await Promise.allSettled(Array.from({ length: amount }, () => socket.call(method, params)));
    return [{ what: "Writes that change nothing", measured: count(amount * calls.length) }];
  };
};
