/** One tenant's clients and watchers of keys, through any node of any shard, and the verdict on what they saw. */
import { bisect } from "../../../src/bisect.ts";
import {
  checkHistory,
  type Operation,
  outcomeOfFailure,
  outcomeOfResult,
  TENANT,
  toApiCall,
  toChange,
  toEntry,
  type Watch,
  Workload,
  withForeignWrites,
} from "../../history/index.ts";
import type { Random } from "../../support/random.ts";
import { isAnswer, parsed } from "../clients.ts";
import { Violation } from "../scheduler.ts";
import type { Realm } from "./realm.ts";
import { SimConnection } from "./socket.ts";

const MAX_ATTEMPTS = 4;
/** Of sending a write again although it was answered, and long after, as a client does whose answer was lost. */
const REPEAT = { chance: 0.15, withinMs: 600 };

export class KeyClients {
  readonly operations: Operation[] = [];
  readonly sockets: SimConnection[] = [];
  readonly polls: Watch[] = [];
  /** A token's, once there is one. Each operation keeps to one credential, since request ids do. */
  secret: string | undefined;
  busy = 0;
  stopped = false;
  readonly #realm: Realm;
  readonly #root: string;
  readonly #random: Random;
  readonly #workload: Workload;

  constructor(realm: Realm, tenant: string) {
    this.#realm = realm;
    this.#root = `tenant:${tenant}`;
    this.#random = realm.random.fork();
    this.#workload = new Workload(realm.random.fork(), 6);
    for (const address of this.#workload.addresses) address.namespace = address.namespace.replace(TENANT, this.#root);
  }

  async act(): Promise<void> {
    const [random, realm, operation] = [this.#random, this.#realm, this.#workload.next()];
    const { scheduler } = realm;
    const { method, params } = toApiCall(operation);
    const secret = random.chance(0.5) ? this.secret : undefined;
    if (params.requestId) params.requestId = `${this.#root} ${operation.id}`;
    this.operations.push(operation);
    for (let count = 0; count < MAX_ATTEMPTS && (count === 0 || !this.stopped); count++) {
      const attempt = { start: scheduler.stamp(), end: Number.POSITIVE_INFINITY, outcome: { type: "unknown" } };
      operation.attempts.push(attempt);
      this.busy++;
      const { result, error } = await realm.call(method, params, {
        secret,
        patienceMs: random.pick([100, 1000, 3000]),
      });
      this.busy--;
      attempt.end = scheduler.stamp();
      attempt.outcome = error ? outcomeOfFailure(operation.request, error) : outcomeOfResult(operation.request, result);
      this.#workload.observe(operation, attempt.outcome);
      const isAnswered = isAnswer(attempt.outcome);
      if (isAnswered && (operation.request.type === "read" || !random.chance(REPEAT.chance))) return;
      await scheduler.sleep(random.next() * (isAnswered ? REPEAT.withinMs : 50));
      if (realm.clocksHaveLeapt && operation.attempts.some(({ outcome }) => outcome.type !== "refused")) return;
    }
  }

  /** Subscribes again and again from its last cursor, and leaves each subscription open. Some turns poll instead. */
  async watch(stayMs: number): Promise<void> {
    const [random, { scheduler }] = [this.#random, this.#realm];
    const namespace = random.pick([this.#root, `${this.#root}/a`]);
    let cursor: number | undefined;
    while (!this.stopped) {
      const polls = cursor !== undefined && random.chance(0.4);
      const after = await (polls ? this.#poll(namespace, cursor) : this.#subscribe(namespace, cursor));
      await scheduler.sleep(random.next() * stayMs);
      cursor = after();
      await scheduler.sleep(random.next() * stayMs);
    }
  }

  /** Whether each open subscription has been sent the last change that it follows. */
  get isLive(): boolean {
    const changes = this.#changes;
    return this.sockets.every(({ open, watch, cursor }) => {
      const last = changes.findLast(({ namespace }) => namespace.startsWith(watch.namespace));
      return !open || (cursor ?? -1) >= (last?.seq ?? 0);
    });
  }

  /** Each shard counts for itself, so the seqs are first numbered anew, without the gaps. */
  check(foreign: string[]): void {
    const realm = this.#realm;
    const changes = this.#changes;
    const place = (seq: number): number => bisect(0, changes.length, (at) => changes[at].seq > seq);
    const isSeq = (name: string, value: unknown): boolean =>
      ["seq", "progress", "after"].includes(name) && typeof value === "number";
    const renumbered = (given) => {
      if (typeof given !== "object" || given === null) return given;
      if (Array.isArray(given)) return given.map(renumbered);
      return Object.fromEntries(
        Object.entries(given).map(([name, value]) => [name, isSeq(name, value) ? place(value) : renumbered(value)]),
      );
    };
    const [owner] = realm.books.owners.get(this.#root.slice("tenant:".length));
    const finalStates = realm.worlds.get(owner).members.map(({ name, replica: { state } }) => {
      const entries = state.keys.between({ namespace: `${this.#root}/`, key: "" }, `${this.#root}0`);
      return { name, seq: state.history.seq, items: Array.from(entries, (entry) => toEntry(parsed(entry))) };
    });
    const watches = [...this.sockets.map(({ watch }) => watch), ...this.polls];
    const log = changes.map((change) => toChange(parsed(change)));
    const history = {
      ...renumbered({ operations: this.operations, log, watches, finalStates }),
      versionsMayRestart: realm.clocksHaveLeapt,
    };
    const [first] = checkHistory(withForeignWrites(history, foreign)).violations;
    if (first) throw new Violation(first.kind, `${this.#root}: ${first.message}`);
  }

  get #changes() {
    return this.#realm.books.changes.get(this.#root.slice("tenant:".length));
  }

  /** Each of these two gives what tells the next cursor. */
  async #poll(namespace: string, after: number): Promise<() => number | undefined> {
    const { result, error } = await this.#realm.call("kv/changes", { namespace, after }, { secret: this.secret });
    if (error) return () => (error.code === "history_gone" ? undefined : after);
    const events = [...result.changes.map(toChange), { progress: result.lastSeq }];
    this.polls.push({ name: `A poll of ${namespace}`, namespace, after, events });
    return () => result.lastSeq;
  }

  async #subscribe(namespace: string, after: number | undefined): Promise<() => number | undefined> {
    const realm = this.#realm;
    const machine = this.#random.pick(realm.machines);
    const { running } = machine;
    const { result: socket, error } = await realm.home.call(machine, async () => {
      const opened = new SimConnection(running, namespace, after);
      const params = after === undefined ? { namespace, snapshot: true } : { namespace, after };
      const { result, afterReply } = await realm.frontOf(running).call("watch/subscribe", params, this.secret, opened);
      opened.watch.after = result.seq;
      opened.watch.name += ` on ${machine.name}`;
      this.sockets.push(opened);
      // As the server's sweep does.
      running.process.every(
        100,
        () => !running.replica.node.fresh && running.replica.watches.followsHere(opened) && opened.interrupt(),
      );
      opened.dawdle(this.#random, () => !this.stopped);
      afterReply();
      return opened;
    });
    return () => (socket ? socket.cursor : error.code === "history_gone" ? undefined : after);
  }
}
