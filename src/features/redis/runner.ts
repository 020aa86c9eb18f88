/** Runs a batch of Redis's commands: each unit stands or falls alone, and the batch stops once it has done enough work. */
import { keyOf } from "../../api/resp/arguments.ts";
import type { Bytes } from "../../api/resp/bytes.ts";
import { failure, OK, wrongArity } from "../../api/resp/replies.ts";
import type { Argv, Batch, Result, Transaction, Unit } from "../../api/resp/service.ts";
import { fitsArity, TOO_SOON } from "../../api/resp/service.ts";
import { ApiError } from "../../errors.ts";
import { type Context, separately } from "../../fsm/command.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Database, ExpiryPending, type Mode, type StoreParts } from "./database.ts";
import type { Definition } from "./definition.ts";
import { EXPIRY_COMMANDS } from "./expiry.ts";
import { GENERIC_COMMANDS } from "./generic.ts";
import { HASH_COMMANDS } from "./hashes.ts";
import { STRING_COMMANDS } from "./strings.ts";
import { flushStep, requireFlushOptions, WALKING_COMMANDS } from "./walks.ts";
import { isUnchanged } from "./watches.ts";
import { COST, MOST_WORK, TooMuchWork } from "./work.ts";

export const DEFINITIONS: ReadonlyMap<string, Definition> = new Map(
  [STRING_COMMANDS, HASH_COMMANDS, GENERIC_COMMANDS, EXPIRY_COMMANDS, WALKING_COMMANDS]
    .flat()
    .map((definition) => [definition.name, definition]),
);

export class Runner {
  /** What the last batch has cost. */
  work = 0;
  readonly #parts: StoreParts;
  readonly #store: Pick<KvStore, "atomically">;

  constructor(parts: StoreParts, store: Pick<KvStore, "atomically">) {
    this.#parts = parts;
    this.#store = store;
  }

  run({ namespace, protocol, units }: Batch, mode: Mode): Result[] {
    const results: Result[] = [];
    this.work = 0;
    for (const unit of units) {
      const own = mode.type === "write" ? { ...mode, context: partOf(mode.context) } : mode;
      const db = new Database(this.#parts, own, namespace, protocol);
      const result = this.#attempt(unit, db, mode);
      results.push(result);
      this.work += db.work + (own.type === "write" ? workOf(own.context) : 0);
      // What follows a FLUSHDB must wait for the rest of it.
      if (this.work >= MOST_WORK.batch || (typeof result === "object" && result !== null && "flushFrom" in result))
        break;
    }
    return results;
  }

  #attempt(unit: Unit, db: Database, whole: Mode): Result {
    try {
      if (whole.type !== "write" || db.mode.type !== "write") return this.#runUnit(unit, db);
      return separately(this.#store, whole.context, db.mode.context, () => this.#runUnit(unit, db));
    } catch (error) {
      if (error instanceof ExpiryPending) return TOO_SOON;
      if (error instanceof ApiError) return failure(error);
      throw error;
    }
  }

  #runUnit(unit: Unit, db: Database): Result {
    if (!Array.isArray(unit)) return "steps" in unit ? this.#transact(unit, db) : (flushStep(db, unit.flushFrom) ?? OK);
    if (unit[0] !== "flushdb") return runCommand(unit, db);
    requireFlushOptions(unit);
    return flushStep(db, "") ?? OK;
  }

  /** As in Redis, a command that fails leaves the others applied. Running into a limit or the tenant's rate undoes all. */
  #transact({ watches, steps }: Transaction, db: Database): Bytes[] | null {
    const { mode } = db;
    for (const watch of watches) {
      db.namespace = watch.namespace;
      if (!isUnchanged(this.#parts, watch, db.find(watch.key) !== undefined, mode.time)) return null;
    }
    const changes = mode.type === "write" ? mode.context.changes : [];
    return steps.map(({ namespace, argv }) => {
      const known = changes.length;
      db.namespace = namespace;
      try {
        return mode.type === "write" ? this.#store.atomically(() => runCommand(argv, db)) : runCommand(argv, db);
      } catch (error) {
        if (!(error instanceof ApiError) || error instanceof TooMuchWork || error.code === "overloaded") throw error;
        changes.length = known;
        return failure(error);
      }
    });
  }
}

function runCommand(argv: Argv, db: Database): Bytes {
  const definition = DEFINITIONS.get(argv[0]) as Definition;
  if (!fitsArity(definition, argv)) throw wrongArity(definition.name);
  const { keys, run } = definition;
  if (!keys) return run(argv, db);
  let withText: string[] = argv;
  for (let at = keys[0]; at <= (keys[1] < 0 ? argv.length - 1 : keys[1]); at += keys[2]) {
    const key = keyOf(argv[at] as Bytes);
    if (key === argv[at]) continue;
    if (withText === argv) withText = [...argv];
    withText[at] = key;
  }
  return run(withText, db);
}

function partOf({ index, time, version, caller }: Context): Context {
  return { index, time, version, caller, changes: [], tallies: {} };
}

function workOf({ changes, tallies: { schemaSteps = 0, captures = 0, pulledRows = 0 } }: Context): number {
  return (
    COST.change * changes.length + COST.schemaStep * schemaSteps + COST.capture * captures + COST.pulledRow * pulledRows
  );
}
