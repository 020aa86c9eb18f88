/** Clients of eventual namespaces, which go through the production code for calls, and record what they were told. */
import type { Call } from "../../src/api/call.ts";
import type { Member } from "../../src/features/eventual/member.ts";
import type { Write } from "../../src/features/eventual/write.ts";
import type { Step } from "../../src/features/keys/steps.ts";
import type { Acks } from "../../src/features/keys/unordered.ts";
import type { Address } from "../../src/fsm/changes.ts";
import { type Attempt, checkEventual, type Read, type Taken } from "../history/eventual.ts";
import type { Random } from "../support/random.ts";
import type { Cluster, Reply } from "./cluster.ts";
import type { Machine, Running, SimReplica } from "./machine.ts";
import { Violation } from "./scheduler.ts";

/** The first stays eventual. The second goes back and forth. */
export const EVENTUAL_NAMESPACES = ["tenant:loose/steady", "tenant:loose/switching"] as const;
const [STEADY, SWITCHING] = EVENTUAL_NAMESPACES;
const KEYS = 6;
const MIX = { set: 10, ttl: 3, delete: 4, batch: 2, local: 5, quorum: 7, switch: 1 };

type Edit = Pick<Step, "op" | "namespace" | "key" | "ttlMs">;

function callOn({ node }: SimReplica): Call {
  const call: Pick<Call, "credential" | "read" | "requestOf" | "requireTenants"> = {
    requireTenants() {},
    credential: { type: "admin", id: "admin", derive: String },
    read: ({ isTrusted }, look) =>
      isTrusted ? look(node.estimatedLogTime) : node.barrier().then(() => look(node.fsm.store.applied.time)),
    requestOf: ({ requestId: id }) => (id === undefined ? undefined : { credential: "admin", id, fingerprint: id }),
  };
  return call as Call;
}

export function memberOf({ state }: SimReplica): Member {
  return state.member as Member;
}

export class EventualClients {
  readonly attempts: Attempt[] = [];
  readonly reads: Read[] = [];
  /** Every write that a node took, by its stamp and first key. */
  readonly taken = new Map<string, Taken>();
  readonly #cluster: Cluster;
  readonly #random: Random;
  readonly #numbers = new Set<string>();
  #hasForced = false;
  #stopped = false;
  #busy = 0;

  /** Make it before the machines start. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    cluster.onStart.push((machine, running) => this.#watch(machine, running));
  }

  start(intervalMs: number): void {
    const { scheduler, machines } = this.#cluster;
    const next = (): void => {
      if (this.#stopped) return;
      scheduler.after(this.#random.next() * (this.#random.chance(0.5) ? 2 : 4 * intervalMs), next);
      this.#act(this.#random.pick(machines)).catch(scheduler.fail);
    };
    scheduler.after(0, next);
  }

  stop(): void {
    this.#stopped = true;
  }

  setMode(machine: Machine, namespace: string, mode: "strong" | "eventual", force = false): Promise<Reply> {
    this.#hasForced ||= force;
    const args = { namespace, mode, acks: "quorum", trustTokensMs: 0, force };
    return this.#call(machine, ({ node }) => node.propose({ type: "mode/put", args }, { forward: true }));
  }

  /** Each set stores the write's id. Gives its stamp, or the code of its error. */
  async write(
    machine: Machine,
    edits: Edit[],
    acks: Acks,
    id = `e${this.#cluster.scheduler.stamp()}`,
    hasRequestId = false,
  ): Promise<string> {
    const { scheduler } = this.#cluster;
    const steps = edits.map((edit) => ({ ...edit, actor: id, value: edit.op === "set" ? `"${id}"` : undefined }));
    const options = { acks, requestId: hasRequestId ? id : undefined };
    const holder = machine.running?.self ?? "";
    const reply = await this.#call(machine, async (replica) => {
      const written = replica.state.keyParts.unordered?.writeBatch("kv/batch", steps, options, callOn(replica));
      return (await written)?.results[0] as { stamp: string } | undefined;
    });
    if (scheduler.trace) scheduler.note(`eventual ${id} on ${machine.name} ${JSON.stringify([edits, acks, reply])}`);
    if (reply.error || !reply.result) return reply.error?.code ?? "strong";
    this.attempts.push({ id, acks, holder, end: scheduler.stamp() });
    return reply.result.stamp;
  }

  /** Gives the id of the write that it finds, null, or the code of its error. */
  async read(machine: Machine, address: Address, consistency?: "quorum"): Promise<string | null> {
    const { scheduler } = this.#cluster;
    const [start, holder] = [scheduler.stamp(), machine.running?.self ?? ""];
    const reply = await this.#call(machine, async (replica) => {
      return await replica.state.keyParts.unordered?.get([address], { consistency }, callOn(replica));
    });
    if (scheduler.trace)
      scheduler.note(`eventual read on ${machine.name} ${JSON.stringify([address, consistency, reply])}`);
    if (reply.error || !reply.result) return reply.error?.code ?? "strong";
    const [entry] = reply.result.entries;
    // The namespace became strong while the read waited for the leader.
    if (entry && entry.stamp === undefined) return "strong";
    const stamp = entry?.stamp;
    this.reads.push({ ...address, stamp, isQuorum: consistency === "quorum", holder, start, end: scheduler.stamp() });
    return JSON.parse(entry?.value ?? "null");
  }

  /** Whether no call is under way, no write is pending, and no namespace is draining. */
  isSettled(members: Machine[]): boolean {
    const isQuiet = ({ running }: Machine): boolean =>
      running !== undefined &&
      memberOf(running.replica).isServing &&
      memberOf(running.replica).holdings.outbox.count === 0 &&
      running.replica.state.modes.draining.size === 0;
    return this.#busy === 0 && members.every(isQuiet);
  }

  check(members: Machine[]): void {
    const addresses = [...this.taken.values()].flatMap(({ edits }) => edits);
    const finals = members.map(({ name, replica }) => ({
      name,
      idOf: (address: Address): string | undefined => {
        const value = memberOf(replica).view.stored(address)?.value;
        return value && JSON.parse(value);
      },
    }));
    const changes = this.#cluster.ledger.changes.filter(({ namespace }) => namespace.startsWith("tenant:loose/"));
    const { attempts, reads } = this;
    const taken = [...this.taken.values()].map((write) => ({ ...write, mayBeLost: this.#mayBeLost(write, members) }));
    const [first] = checkEventual({ taken, attempts, reads, changes, addresses, finals });
    if (first) throw new Violation(first.kind, first.message);
  }

  /** As the contract says: its node lost its disk, was removed, or was given up on. */
  #mayBeLost({ nodeId, wipes, basis, edits }: Taken, [member]: Machine[]): boolean {
    const machine = this.#cluster.machines.find(({ name }) => name === nodeId);
    if (machine?.drive.wipes !== wipes || (member?.replica.state.modes.departureOf(nodeId) ?? 0) > basis) return true;
    return this.#hasForced && edits.some(({ namespace }) => namespace === SWITCHING);
  }

  async #call<T>(machine: Machine, work: (replica: SimReplica) => Promise<T>): Promise<Reply<T>> {
    this.#busy++;
    const reply = await this.#cluster.call(machine, work, 6000);
    this.#busy--;
    return reply;
  }

  async #act(machine: Machine): Promise<unknown> {
    const random = this.#random;
    const address = (): Address => ({
      namespace: random.chance(0.7) ? STEADY : SWITCHING,
      key: `k${random.int(1, KEYS)}`,
    });
    const action = random.weighted(MIX);
    const modes = machine.running?.replica.state.modes;
    if (!modes?.get(STEADY)) return this.setMode(machine, STEADY, "eventual");
    if (action === "switch" || (!modes.get(SWITCHING) && random.chance(0.2))) {
      const mode = modes.get(SWITCHING) && random.chance(0.8) ? "strong" : "eventual";
      return this.setMode(machine, SWITCHING, mode, mode === "strong" && random.chance(0.4));
    }
    if (action === "local" || action === "quorum")
      return this.read(machine, address(), action === "quorum" ? action : undefined);
    const first = address();
    const edits: Edit[] = [
      { op: action === "delete" ? action : "set", ...first, ttlMs: action === "ttl" ? random.int(1, 300) : undefined },
    ];
    if (action === "batch") edits.push({ op: random.pick(["set", "delete"]), ...first, key: `k${KEYS + 1}` });
    const [id, acks] = [
      `e${this.#cluster.scheduler.stamp()}`,
      random.pick<Acks>(["one", "one", "quorum", "quorum", "all"]),
    ];
    const isRepeated = random.chance(0.2);
    await this.write(machine, edits, acks, id, isRepeated);
    if (isRepeated && !this.#stopped) await this.write(random.pick(this.#cluster.machines), edits, acks, id, true);
  }

  #watch(machine: Machine, { replica, self }: Running): void {
    const { scheduler } = this.#cluster;
    const { holdings, view } = memberOf(replica);
    const { folds, modes } = replica.state.tables;
    const nameOf = ({ stamp, edits }: Pick<Write, "stamp" | "edits">): string => `${stamp} ${edits[0]?.actor}`;
    const addOwn = holdings.addOwn.bind(holdings);
    holdings.addOwn = (own) => {
      const seen = own.edits.map((edit) => view.look(edit).stamp);
      const held = addOwn(own);
      const { write } = held;
      const detail = (): string => `${machine.name} took ${JSON.stringify(write)} over ${seen}`;
      const number = `${write.track} ${write.n}`;
      scheduler.require(!this.#numbers.has(number), "numbers never repeat", detail);
      this.#numbers.add(number);
      if (this.taken.has(nameOf(write))) return held;
      scheduler.require(!this.#numbers.has(write.stamp), "stamps never repeat", detail);
      scheduler.require(
        seen.every((stamp) => stamp < write.stamp),
        "a write is stamped above what its node sees",
        detail,
      );
      this.#numbers.add(write.stamp);
      const id = write.edits[0]?.actor as string;
      const origin = { holder: self, nodeId: machine.name, wipes: machine.drive.wipes, at: scheduler.stamp() };
      this.taken.set(nameOf(write), { ...write, id, ...origin });
      return held;
    };
    replica.node.onApply.push(({ index }, command) => {
      for (const write of command?.type === "eventual/fold" ? (command.args as { writes: Write[] }).writes : []) {
        const taken = this.taken.get(nameOf(write)) as Taken;
        if (taken.folded || folds.foldedOf(write.track) < write.n) continue;
        const isVoid =
          !modes.admits(write.edits[0]?.namespace as string, write.basis) || folds.graves.isBehindHorizon(write.stamp);
        taken.folded = { index, order: scheduler.stamp(), isVoid };
      }
    });
  }
}
