/** Eventual writes beside strong ones, and what healing a partition costs. */
import { Testbed } from "../../../test/chaos/testbed.ts";
import type { LocalNode } from "../../../test/support/local-cluster.ts";
import { NAMESPACE, openMany } from "../clients/client.ts";
import { RpcClient } from "../clients/rpc-client.ts";
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset, STANDARD_KEYS } from "../dataset.ts";
import { Load } from "../load.ts";
import { count, megabytes, microseconds, milliseconds, rate, seconds, times } from "../markdown.ts";
import { type BenchOptions, sized } from "../options.ts";
import { type Measurement, measureInTurns } from "../rounds.ts";
import type { Replicas } from "../store.ts";
import { cpuUs, residentBytes } from "../usage.ts";
import { bulkLoad } from "./bulk-load.ts";
import { answered, type Finding, type Scenario } from "./scenario.ts";

const LOOSE = "tenant:bench/loose";
const DELAY_MS = 20;
const IN_FLIGHT = [3, 64, 512];
const BACKLOG = 100_000;
const HEALING_MS = 10_000;
const POLL_MS = 50;
const MISSED = 100;
const STORED = [10_000, 1_000_000];

/** With `acks`, in the eventual namespace. */
function write(
  client: RpcClient,
  dataset: Dataset,
  acks?: string,
  at = dataset.pick(),
  namespace = acks ? LOOSE : NAMESPACE,
): Promise<unknown> {
  const level = acks ? `,"acks":"${acks}"` : "";
  return client.call(
    "kv/set",
    `{"namespace":"${namespace}","key":"${dataset.key(at)}","value":"${dataset.value(at)}"${level}}`,
  );
}

function loosen(client: RpcClient, namespace = LOOSE): Promise<unknown> {
  return client.call("mode/put", { namespace, mode: "eventual" });
}

/** Three nodes with a proxy on each link. */
class Linked extends Testbed implements Replicas {
  static async start({ tuning }: BenchOptions): Promise<Linked> {
    const cluster = new Linked(3, ["--follower-writes", "forward", ...tuning.nodeFlags]);
    await cluster.open();
    return cluster;
  }

  async term(): Promise<number> {
    return Math.max(...(await Promise.all(this.members.map(async (node) => (await node.status()).term))));
  }

  async follower(): Promise<LocalNode> {
    const leader = await this.leader();
    return this.members.find((node) => node !== leader) as LocalNode;
  }

  isolate(node: LocalNode): void {
    for (const other of this.members) if (other !== node) this.shape(node, other, { cut: true });
  }

  /** Waits until every member has applied this many changes. */
  reach(seq: number): Promise<void> {
    return this.everywhere(`seq ${seq}`, async (node) => (await node.status()).seq >= seq);
  }

  /** It asks seldom, since the answers take time from what is being measured. */
  async everywhere(what: string, holds: (node: LocalNode) => Promise<boolean>): Promise<void> {
    for (const node of this.members) await this.until(what, async () => (await holds(node)) || Bun.sleep(POLL_MS));
  }
}

const latency: Scenario = {
  name: "eventual-latency",
  summary: `One write at a time, with ${DELAY_MS} ms of delay each way between the nodes`,
  async run(options) {
    await using cluster = await Linked.start(options);
    using leader = await RpcClient.open((await cluster.leader()).port);
    using follower = await RpcClient.open((await cluster.follower()).port);
    await loosen(leader);
    for (const one of cluster.members)
      for (const other of cluster.members) cluster.shape(one, other, { delayMs: DELAY_MS });
    const dataset = new Dataset(sized(STANDARD_KEYS, options));
    const ways: [RpcClient, string?][] = [
      [follower],
      [leader],
      [follower, "one"],
      [follower, "quorum"],
      [leader, "quorum"],
      [follower, "all"],
    ];
    const contestants = ways.map(([client, acks]) => ({
      store: cluster,
      start: () => Load.closed(1, () => write(client, dataset, acks)),
    }));
    const measurements = await measureInTurns(contestants, options);
    const [strongHere = 0, strongAtLeader = 0, one = 0, quorum = 0, quorumAtLeader = 0, all = 0] = measurements.map(
      ({ p50Ms }) => p50Ms,
    );
    const beside = (what: string, ms: number, strongMs: number, text?: string, most = 1): Finding => ({
      what,
      measured: `${milliseconds(ms)}, ${(ms / strongMs).toFixed(3)}×`,
      claim: text === undefined ? undefined : { text, met: ms <= most * strongMs },
    });
    return [
      { what: "Strong, on a follower", measured: milliseconds(strongHere) },
      { what: "Strong, on the leader", measured: milliseconds(strongAtLeader) },
      beside("acks=one, on a follower", one, strongHere, "under a tenth of strong there", 0.1),
      beside("acks=quorum, on a follower", quorum, strongAtLeader, "no longer than strong on the leader"),
      beside("acks=quorum, on the leader", quorumAtLeader, strongAtLeader, "no longer than strong on the leader"),
      beside("acks=all, on a follower, beside strong on the leader", all, strongAtLeader),
      answered(measurements),
    ];
  },
};

const throughput: Scenario = {
  name: "eventual-rate",
  summary: "Writes with acks=one spread over three nodes, beside strong writes to the leader",
  async run(options) {
    await using cluster = await ConcordanceCluster.start(options.tuning);
    using leader = await cluster.connectToLeader();
    using clients = await openMany(3, (at) => RpcClient.open((cluster.members[at] as LocalNode).port));
    const dataset = new Dataset(sized(STANDARD_KEYS, options));
    await loosen(leader);
    for (const acks of [undefined, "all"])
      await Promise.all(
        Array.from({ length: 100 }, async (_, first) => {
          for (let at = first; at < dataset.keys; at += 100) await write(leader, dataset, acks, at);
        }),
      );
    const findings: Finding[] = [];
    const all: Measurement[] = [];
    for (const inFlight of IN_FLIGHT) {
      let leftOver = 0;
      const spread = (): Load => {
        const look = async (): Promise<void> => {
          const { members } = await leader.call<{ members: { pendingWrites: number }[] }>("cluster/status", {});
          leftOver = Math.max(leftOver, ...members.map(({ pendingWrites }) => pendingWrites));
        };
        setTimeout(() => void look(), 0.9 * options.roundMs);
        return Load.closed(inFlight, (slot) => write(clients[slot % 3] as RpcClient, dataset, "one"));
      };
      const starts = [() => Load.closed(inFlight, () => write(leader, dataset)), spread];
      const [strong, loose] = (await measureInTurns(
        starts.map((start) => ({ store: cluster, start })),
        options,
      )) as [Measurement, Measurement];
      const cost = `CPU ${microseconds(loose.serversUs)} and ${microseconds(strong.serversUs)} a write; up to ${count(leftOver)} pending`;
      findings.push({
        what: `${inFlight} in flight`,
        measured: `${rate(loose.perSecond)} and ${rate(strong.perSecond)}: ${times(loose.perSecond / strong.perSecond)}. ${cost}`,
        claim: { text: "at least as many", met: loose.perSecond >= strong.perSecond },
      });
      all.push(strong, loose);
    }
    return [...findings, answered(all)];
  },
};

function inTime(what: string, ms: number): Finding {
  return { what, measured: seconds(ms), claim: { text: `within ${seconds(HEALING_MS)}`, met: ms <= HEALING_MS } };
}

const healing: Scenario = {
  name: "eventual-healing",
  summary: `A follower that is cut off takes ${count(BACKLOG)} writes to new keys, restarts, and is joined again`,
  async run(options) {
    await using cluster = await Linked.start(options);
    const [away, term] = [await cluster.follower(), await cluster.term()];
    using client = await RpcClient.open(away.port);
    await loosen(client);
    cluster.isolate(away);
    const dataset = new Dataset(sized(BACKLOG, options));
    const idleBytes = residentBytes(away);
    await Promise.all(
      Array.from({ length: 256 }, async (_, first) => {
        for (let at = first; at < dataset.keys - 1; at += 256) await write(client, dataset, "one", at);
      }),
    );
    // A node takes another's writes in order, so one that has the last has all.
    await write(client, dataset, "one", dataset.keys - 1);
    const last = `/kv/${encodeURIComponent(LOOSE)}/${dataset.key(dataset.keys - 1)}`;
    const heldBytes = residentBytes(away);
    await cluster.kill([away]);
    const killedAt = performance.now();
    await cluster.start([away]);
    await cluster.answer(away, "GET", last);
    const healedAt = performance.now();
    cluster.heal("lose");
    await cluster.everywhere("the last write", async (node) => (await node.request("GET", last)).status === 200);
    const spreadMs = performance.now() - healedAt;
    await cluster.reach(dataset.keys);
    const [tookMs, elections] = [performance.now() - healedAt, (await cluster.term()) - term];
    using leader = await RpcClient.open((await cluster.leader()).port);
    const loadedAt = performance.now();
    await bulkLoad(leader, dataset, { from: 0, to: dataset.keys });
    await cluster.reach(2 * dataset.keys);
    const strongMs = performance.now() - loadedAt;
    return [
      {
        what: "Its memory, before and after taking them",
        measured: `${megabytes(idleBytes)}, ${megabytes(heldBytes)}`,
      },
      { what: "Its restart, until the last is read", measured: seconds(healedAt - killedAt) },
      inTime("Until every node reads all", spreadMs),
      inTime("Until none is pending on any node", tookMs),
      {
        what: "Beside as many strong keys, loaded in batches",
        measured: `${times(tookMs / strongMs)} of ${seconds(strongMs)}`,
      },
      { what: "Elections", measured: count(elections), claim: { text: "none", met: elections === 0 } },
    ];
  },
};

const catchingUp: Scenario = {
  name: "eventual-catch-up",
  summary: `Each side of a partition takes ${MISSED} writes, in a namespace of few keys and then of many`,
  async run(options) {
    await using cluster = await Linked.start(options);
    const costs: { keys: number; bytes: number; tookMs: number; cpuMs: number }[] = [];
    for (const keys of STORED.map((size) => sized(size, options))) {
      const dataset = new Dataset(keys);
      using near = await RpcClient.open((await cluster.leader()).port);
      await near.call("mode/put", { namespace: NAMESPACE, mode: "strong" });
      await bulkLoad(near, dataset, { from: costs.at(-1)?.keys ?? 0, to: keys });
      await loosen(near, NAMESPACE);
      await cluster.settle();
      const away = await cluster.follower();
      using far = await RpcClient.open(away.port);
      const { seq } = await near.call<{ seq: number }>("kv/seq", {});
      cluster.isolate(away);
      for (let at = 0; at < 2 * MISSED; at++)
        await write(at % 2 ? far : near, dataset, "one", Math.floor((at * keys) / (2 * MISSED)), NAMESPACE);
      const spent = (): number[] => [
        cluster.bytesCarried,
        performance.now(),
        cluster.members.reduce((sum, node) => sum + cpuUs(node) / 1000, 0),
      ];
      const before = spent();
      cluster.heal("deliver");
      await cluster.reach(seq + Math.min(keys, 2 * MISSED));
      const [bytes = 0, tookMs = 0, cpuMs = 0] = spent().map((now, at) => now - (before[at] ?? 0));
      costs.push({ keys, bytes, tookMs, cpuMs });
    }
    const ratio = (costs[1]?.bytes ?? 0) / (costs[0]?.bytes ?? 0);
    return [
      ...costs.map(({ keys, bytes, tookMs, cpuMs }) => ({
        what: `At ${count(keys)} keys`,
        measured: `${count(bytes / 1000)} kB between the nodes, ${milliseconds(tookMs)} with dialling again, ${milliseconds(cpuMs)} of CPU`,
      })),
      { what: "Bytes, of many keys to few", measured: times(ratio), claim: { text: "under 1.5×", met: ratio < 1.5 } },
    ];
  },
};

export const EVENTUAL_SCENARIOS: readonly Scenario[] = [latency, throughput, healing, catchingUp];
