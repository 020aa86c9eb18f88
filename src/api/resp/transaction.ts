/** What a connection has watched, and what it has queued since MULTI. */
import { type ApiError, tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Order } from "./batcher.ts";
import type { Bytes } from "./bytes.ts";
import { noMemory } from "./parser.ts";
import { array, nilArray, type Protocol } from "./replies.ts";
import type { Argv, Signature, Transaction, Watch } from "./service.ts";

/** About what a watch or a step takes besides its names, in memory and in the log. */
const OVERHEAD_BYTES = 160;

/** Why so many keys cannot be dealt with at one moment, if they cannot. */
export function keysRefusal(what: string, named: number, written: number): ApiError | undefined {
  if (written > LIMITS.respWrittenKeys) return tooLarge(what, LIMITS.respWrittenKeys, "writes of a key");
  return named > LIMITS.respKeys ? tooLarge(what, LIMITS.respKeys, "keys, counting each mention") : undefined;
}

export class PendingTransaction {
  /** From MULTI to EXEC, the database that the next command will find. */
  database: number | undefined;
  /** A command was refused as it was queued, so EXEC must run none. */
  isSpoiled = false;
  /** It watched keys as somebody else, so EXEC must take them to have changed. */
  isDisowned = false;
  readonly #mayHold: (bytes: number) => boolean;
  #watches = new Map<string, Watch>();
  #steps: Transaction["steps"] = [];
  /** In order: the connection's own commands, and undefined for each step. */
  #queued: ((() => Bytes) | undefined)[] = [];
  #effect: Order["effect"] = "reads";
  #counts = { keys: 0, written: 0, stepBytes: 0, watchBytes: 0 };

  /** `mayHold` says whether the node has memory for a transaction of this size. */
  constructor(mayHold: (bytes: number) => boolean) {
    this.#mayHold = mayHold;
  }

  get isOpen(): boolean {
    return this.database !== undefined;
  }

  get size(): { queued: number; watched: number } {
    return { queued: this.isOpen ? this.#queued.length : -1, watched: this.#watches.size };
  }

  get bytes(): number {
    return this.#counts.stepBytes + this.#counts.watchBytes;
  }

  /** Whether it has commands that act on the connection. */
  get hasOwnCommands(): boolean {
    return this.#queued.length > this.#steps.length;
  }

  /** A key that is watched already stays watched from the first time. */
  watch(watches: Watch[]): void {
    const nameOf = ({ namespace, key }: Watch): string => `${namespace}\0${key}`;
    const fresh = new Map(
      watches.map((watch) => [nameOf(watch), watch] as const).filter(([name]) => !this.#watches.has(name)),
    );
    const bytes = fresh.keys().reduce((sum, name) => sum + name.length + OVERHEAD_BYTES, 0);
    this.#requireRoom(fresh.size, 0, bytes);
    for (const [name, watch] of fresh) this.#watches.set(name, watch);
    this.#counts.watchBytes += bytes;
  }

  unwatch(): void {
    this.#watches = new Map();
    this.#counts.watchBytes = 0;
    this.isDisowned = false;
  }

  disown(): void {
    const wasWatching = this.isDisowned || this.#watches.size > 0;
    this.unwatch();
    this.isDisowned = wasWatching;
    this.spoil();
  }

  /** Dooms it if it is open, and lets go of what it holds. */
  spoil(): void {
    const { database } = this;
    if (database === undefined) return;
    this.discard();
    [this.database, this.isSpoiled] = [database, true];
  }

  addStep(namespace: string, argv: Argv, { effect }: Signature, keys: number, bytes: number): void {
    const writes = effect === "writes";
    if (!this.#admit(keys, writes ? keys : 0, bytes + namespace.length + OVERHEAD_BYTES)) return;
    this.#steps.push({ namespace, argv });
    this.#queued.push(undefined);
    if (writes) this.#effect = effect;
  }

  /** `run` must not throw. */
  addOwn(run: () => Bytes, bytes: number): void {
    if (this.#admit(1, 0, bytes + OVERHEAD_BYTES)) this.#queued.push(run);
  }

  /** What EXEC is to run, and the function that makes its reply. That runs the connection's own commands. */
  toOrder(protocol: Protocol): Order & { finish(replies: Bytes[] | null): Bytes } {
    const queued = this.#queued;
    const finish = (replies: Bytes[] | null): Bytes => {
      let at = 0;
      return replies ? array(queued.map((run) => (run ? run() : (replies[at++] as Bytes)))) : nilArray(protocol);
    };
    const unit = { watches: [...this.#watches.values()], steps: this.#steps };
    const keys = Math.max(1, this.#counts.keys + unit.watches.length);
    return { unit, effect: this.#effect, keys, bytes: this.bytes, finish };
  }

  discard(): void {
    this.unwatch();
    this.database = undefined;
    this.isSpoiled = false;
    [this.#steps, this.#queued, this.#effect] = [[], [], "reads"];
    this.#counts = { keys: 0, written: 0, stepBytes: 0, watchBytes: 0 };
  }

  /** Nothing is kept of a transaction that cannot run. */
  #admit(keys: number, written: number, bytes: number): boolean {
    if (this.isSpoiled) return false;
    this.#requireRoom(keys, written, bytes);
    this.#counts.keys += keys;
    this.#counts.written += written;
    this.#counts.stepBytes += bytes;
    return true;
  }

  #requireRoom(keys: number, written: number, bytes: number): void {
    const counts = this.#counts;
    const refusal = keysRefusal("This transaction", counts.keys + this.#watches.size + keys, counts.written + written);
    if (refusal) throw refusal;
    if (this.bytes + bytes > LIMITS.requestBytes) throw tooLarge("This transaction", LIMITS.requestBytes);
    if (!this.#mayHold(this.bytes + bytes)) throw noMemory();
  }
}
