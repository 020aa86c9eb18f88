/** A state machine on an in-memory database, fed commands as the log would carry them. */
import { Database } from "bun:sqlite";
import { decode, encode } from "../../src/codec.ts";
import { NO_CONFIG } from "../../src/raft/membership.ts";
import { EntryType } from "../../src/raft/types.ts";
import { KvStore } from "../../src/storage/kv-store.ts";
import { hashState } from "../../src/storage/state-image.ts";
import { COMMAND_VERSION } from "../../src/versions.ts";
import { createState } from "../support/state.ts";

export const START = 1_800_000_000_000;
export const NAMESPACE = "tenant:a/x";

const CONFIG = { ...NO_CONFIG, members: [{ version: COMMAND_VERSION }] };

export const step = (op, key, fields = {}) => ({ op, namespace: NAMESPACE, key, actor: "test", ...fields });

export class Machine {
  time = START;

  constructor({ historySize = 1000, image, budgets } = {}) {
    this.db = image ? Database.deserialize(image) : new Database(":memory:");
    const install = async (close, attach) => {
      close();
      this.db = Database.deserialize(this.snapshot);
      attach(this.db);
    };
    this.store = new KvStore({ open: () => this.db, committed() {}, install }, budgets);
    this.store.open();
    this.state = createState(this.store, historySize);
    this.state.fsm.load();
  }

  apply(command, time = this.time) {
    if (this.store.applied.index === 0) this.store.applied = { ...this.store.applied, config: CONFIG };
    const data = encode(command);
    const entry = { index: this.store.applied.index + 1, term: 1, type: EntryType.command, time, data };
    return this.state.fsm.apply(entry, decode(data));
  }

  /** The result, or else the error. */
  run(type, args, tags = {}) {
    const outcome = this.apply({ type, args, ...tags });
    return outcome.error ?? outcome.result;
  }

  write(op, key, fields) {
    return this.run("kv/write", step(op, key, fields));
  }

  /** Runs the upkeep until none is due, and returns how many commands that took. */
  settle() {
    for (let count = 0, round = 0; round < 1000; round++) {
      const due = this.state.fsm.chores(this.time);
      if (due.length === 0) return count;
      for (const command of due) if (this.apply(command).error) throw new Error(`${command.type} was refused`);
      count += due.length;
    }
    throw new Error("The upkeep never ends");
  }

  image() {
    this.state.fsm.store.commit();
    return this.db.serialize();
  }

  /** Replaces the state beneath the running families, as a snapshot from the leader does. */
  async install(image) {
    this.snapshot = image;
    await this.store.install();
    this.state.fsm.load();
  }

  hash() {
    this.state.fsm.store.commit();
    return hashState(this.db);
  }

  [Symbol.dispose]() {
    this.store.close();
  }
}
