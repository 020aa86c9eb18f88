/** The state machine: applies committed entries to the store, alike on every replica. It knows no command itself. */
import { z } from "zod";
import { ApiError, FatalError, invalid, invariant } from "../errors.ts";
import { decodeConfig } from "../raft/membership.ts";
import { EntryType, type LogEntry } from "../raft/types.ts";
import type { KvStore } from "../storage/kv-store.ts";
import { RELEASE } from "../versions.ts";
import * as arg from "./arguments.ts";
import type { Command, Context, Family, Handler, LiveChange, Outcome } from "./command.ts";

const commandSchema = z.object({
  type: z.string(),
  args: z.unknown(),
  token: arg.name.optional(),
  request: z.object({ credential: arg.name, id: arg.name, fingerprint: arg.name }).optional(),
});

/** A commit takes time in proportion to what it holds, and all of that time is on the event loop. */
const COMMIT_CHANGES = 4000;
const COMMIT_BYTES = 4 * 1024 * 1024;

export class Fsm {
  readonly store: KvStore;
  /** Told of each entry's changes, as soon as they can be read. */
  onChanges: (changes: LiveChange[]) => void = () => {};
  readonly #families: Family[] = [];
  readonly #handlers = new Map<string, Handler>();
  #execute = (command: Command, context: Context): Outcome => this.#run(command, context);
  #uncommitted = { changes: 0, bytes: 0 };

  constructor(store: KvStore) {
    this.store = store;
  }

  register(...families: Family[]): void {
    this.#families.push(...families);
    for (const handler of families.flatMap((family) => family.handlers)) {
      invariant(!this.#handlers.has(handler.type), `${handler.type} is registered once`);
      this.#handlers.set(handler.type, handler);
    }
    this.#execute = this.#families.reduceRight(
      (next, family) => {
        const around = family.around?.bind(family);
        return around ? (command, context) => around(command, context, () => next(command, context)) : next;
      },
      (command: Command, context: Context) => this.#run(command, context),
    );
  }

  /** Call once the store has been opened or replaced. */
  load(): void {
    this.store.define(`BEGIN; ${this.#families.map((family) => family.tables ?? "").join("")} COMMIT;`);
    for (const family of this.#families) family.reload?.();
  }

  /** Why a command from another node must stay out of the log, if it must. */
  vet(command: unknown, clusterVersion: number): ApiError | undefined {
    const parsed = commandSchema.safeParse(command).data;
    if (!parsed) return invalid("The forwarded write is malformed.");
    const refusal = this.checkVersion(parsed.type, clusterVersion);
    if (refusal || this.#handlers.get(parsed.type)?.args.safeParse(parsed.args).success) return refusal;
    return invalid("The forwarded write has malformed arguments.");
  }

  checkVersion(type: string, clusterVersion: number): ApiError | undefined {
    if ((this.#handlers.get(type)?.since ?? Number.POSITIVE_INFINITY) <= clusterVersion) return undefined;
    return new ApiError("conflict", "Not every member knows this kind of write yet. Finish the upgrade first.");
  }

  /** The upkeep that is due at `time`. */
  chores(time: number): Command[] {
    return this.#families.flatMap((family) => family.chores ?? []).flatMap((chore) => chore(time));
  }

  apply(entry: LogEntry, command: Command | undefined): Outcome | undefined {
    const { store } = this;
    const { index, term, data } = entry;
    invariant(index === store.applied.index + 1, "entries apply in order");
    store.begin();
    const time = Math.max(entry.time, store.applied.time);
    const context: Context = { index, time, caller: undefined, changes: [], budgets: {} };
    const outcome = command && this.#execute(command, context);
    const config = entry.type === EntryType.config ? decodeConfig(entry) : store.applied.config;
    store.applied = { index, term, time, config, logBytes: store.applied.logBytes + data.length };
    if (context.changes.length > 0) this.onChanges(context.changes);
    this.#count(context.changes);
    return outcome;
  }

  commit(): void {
    this.store.commit();
    this.#uncommitted = { changes: 0, bytes: 0 };
  }

  #count(changes: LiveChange[]): void {
    const uncommitted = this.#uncommitted;
    uncommitted.changes += changes.length;
    for (const change of changes) uncommitted.bytes += change.value.length;
    if (uncommitted.changes >= COMMIT_CHANGES || uncommitted.bytes >= COMMIT_BYTES) this.commit();
  }

  #run({ type, args }: Command, context: Context): Outcome {
    const handler = this.#handlers.get(type);
    if (!handler) {
      throw new FatalError(
        `Entry ${context.index} holds "${type}", which ${RELEASE} does not know. Run a newer release.`,
      );
    }
    try {
      return { result: this.store.atomically(() => handler.run(args, context)) };
    } catch (error) {
      // Every replica meets an ApiError alike. Anything else is this node's own trouble, and stops it.
      if (!(error instanceof ApiError)) throw error;
      context.changes.length = 0;
      return { error: error.body };
    }
  }
}
