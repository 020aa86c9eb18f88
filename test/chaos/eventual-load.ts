/** Writers and quorum readers of an eventual namespace on random nodes, and what must be true of all that they were told. */
import type { Change } from "../history/index.ts";
import type { LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Pacer } from "./pacer.ts";
import type { Testbed } from "./testbed.ts";

export const EVENTUAL_NAMESPACE = "tenant:loose/presence";
const namespace = EVENTUAL_NAMESPACE;
export const EVENTUAL_KEYS = Array.from({ length: 12 }, (_, at) => ({ namespace, key: `k${at}` }));
/** Only these are deleted or expire. A removal whose outcome is unknown excuses a missing key, and so weakens the checks. */
const FLEETING_KEYS = 4;

interface Written {
  id: string;
  key: string;
  acks: string;
  removes: boolean;
  node: LocalNode;
  /** How often its node's files had been erased when it began. */
  erasures: number;
  start: number;
  end: number;
  /** Undefined if the outcome is unknown. */
  stamp: string | undefined;
}

interface Seen {
  key: string;
  stamp: string | undefined;
  start: number;
  end: number;
}

type Stamped = { stamp?: string } | null;

export class EventualLoad {
  readonly writes: Written[] = [];
  readonly reads: Seen[] = [];
  readonly #testbed: Testbed;
  readonly #random: Random;
  readonly #dispatcher: Dispatcher;
  readonly #finals: Stamped[][] = [];
  #pacer: Pacer | undefined;

  constructor(testbed: Testbed, random: Random) {
    this.#testbed = testbed;
    this.#random = random;
    this.#dispatcher = new Dispatcher(testbed, random);
  }

  async start(perSecond: number): Promise<void> {
    const path = `/modes/${encodeURIComponent(namespace)}?forward=true`;
    await this.#testbed.answer(await this.#testbed.leader(), "PUT", path, { mode: "eventual" });
    this.#pacer = new Pacer(this.#testbed, perSecond, () => this.#perform());
  }

  async stop(): Promise<void> {
    await this.#pacer?.stop();
    this.#dispatcher.close();
  }

  /** Waits until nothing is pending or has yet to expire, and reads each member. */
  async drain(): Promise<void> {
    const testbed = this.#testbed;
    await testbed.until("every eventual write to be ordered", async () => {
      for (const node of testbed.members) {
        const own = (await node.status()).members.find(({ nodeId }: { nodeId: string }) => nodeId === node.id);
        if (own.pendingWrites !== 0) return false;
      }
      for (const { key } of EVENTUAL_KEYS.slice(0, FLEETING_KEYS)) {
        const path = `/history/${encodeURIComponent(namespace)}/${key}?limit=1`;
        if (
          (await testbed.answer<{ changes: { expiresAt: number | null }[] }>(await testbed.leader(), "GET", path))
            .changes[0]?.expiresAt
        )
          return false;
      }
      return true;
    });
    for (const node of testbed.members) {
      await testbed.answer(node, "GET", "/seq");
      this.#finals.push(
        (await testbed.answer<{ items: Stamped[] }>(node, "POST", "/mget", { keys: EVENTUAL_KEYS })).items,
      );
    }
  }

  *violations(log: Change[]): Iterable<{ kind: string; message: string }> {
    const [final = []] = this.#finals;
    if (!this.#finals.every((items) => Bun.deepEquals(items, final)))
      yield { kind: "another-winner", message: JSON.stringify(this.#finals) };
    const stamps = new Map(this.writes.map(({ id, stamp }) => [id, stamp]));
    for (const [at, { key }] of EVENTUAL_KEYS.entries()) {
      const shown = log.flatMap(
        (change) => (change.namespace === namespace && change.key === key && stamps.get(change.actor)) || [],
      );
      if (!Bun.deepEquals(shown, [...new Set(shown)].sort()))
        yield { kind: "deleted-key-returns", message: `an older write to ${key} follows a newer: ${shown}` };
      yield* this.#misses(key, final[at]?.stamp);
    }
  }

  *#misses(key: string, finalStamp: string | undefined): Iterable<{ kind: string; message: string }> {
    const writes = this.writes.filter((write) => write.key === key);
    const reaches = (least: string, stamp: string | undefined, by: number): boolean =>
      stamp === undefined
        ? writes.some((write) => write.removes && write.start < by && (write.stamp ?? least) >= least)
        : stamp >= least;
    const reads = this.reads.filter((read) => read.key === key);
    for (const { id, stamp, acks, node, erasures, end } of writes) {
      if (stamp === undefined || (acks === "one" && this.#testbed.erasures.of(node) > erasures)) continue;
      const what = `${id} (acks=${acks} on ${node.id}, ${stamp}) to ${key}`;
      if (!reaches(stamp, finalStamp, Infinity))
        yield { kind: "eventual-write-lost", message: `${what} is newer than ${finalStamp}` };
      const miss = acks !== "one" && reads.find((read) => read.start > end && !reaches(stamp, read.stamp, read.end));
      if (miss) yield { kind: "quorum-read-misses", message: `${what} is missed by ${JSON.stringify(miss)}` };
    }
  }

  async #perform(): Promise<void> {
    const random = this.#random;
    if (this.#dispatcher.candidates.length === 0) return;
    const at = random.int(0, EVENTUAL_KEYS.length - 1);
    const { key } = EVENTUAL_KEYS[at] as { key: string };
    const start = performance.now();
    if (random.chance(0.35)) {
      const { reply } = await this.#dispatcher.send({
        method: "kv/mget",
        params: { keys: [{ namespace, key }], consistency: "quorum" },
      });
      if ("result" in reply)
        this.reads.push({ key, stamp: Object(reply.result).items[0]?.stamp, start, end: performance.now() });
      return;
    }
    const [id, acks] = [crypto.randomUUID(), random.pick(["one", "one", "quorum", "quorum", "all"])];
    const ending = at < FLEETING_KEYS ? random.pick(["never", "delete", "ttl"]) : "never";
    const step =
      ending === "delete" ? { op: "delete" } : { op: "set", value: id, ttlMs: ending === "ttl" ? 200 : undefined };
    const erased = new Map(this.#testbed.nodes.map((node) => [node, this.#testbed.erasures.of(node)]));
    const params = { operations: [{ ...step, namespace, key }], actor: id, acks, forward: true };
    const { node, reply } = await this.#dispatcher.send({ method: "kv/batch", params });
    if ("failure" in reply && reply.failure.code !== "outcome_unknown") return;
    const stamp = "result" in reply ? Object(reply.result).results[0].stamp : undefined;
    const [erasures, end] = [erased.get(node) ?? 0, performance.now()];
    this.writes.push({ id, key, acks, removes: ending !== "never", node, erasures, start, end, stamp });
  }
}
