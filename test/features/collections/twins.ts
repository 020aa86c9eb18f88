/** A state machine, and a twin that is given the same commands, but is now and then rebuilt from its own image. */
import { expect } from "bun:test";
import { COMMAND_VERSION } from "../../../src/versions.ts";
import { Machine, NAMESPACE } from "../../fsm/machine.ts";

export const named = (name) => ({ namespace: NAMESPACE, name });
export const signed = (name) => ({ ...named(name), actor: "test" });

export class Twins extends Machine {
  #twin = new Machine();

  apply(command, time = this.time) {
    expect(this.state.fsm.vet(command, COMMAND_VERSION)).toBeUndefined();
    const outcome = super.apply(command, time);
    expect(this.#twin.apply(command, time)).toEqual(outcome);
    return outcome;
  }

  /** Runs a step in a batch that is then refused, which must leave no trace. */
  refuse(op, args) {
    const failing = { op: "check", namespace: NAMESPACE, key: "absent", actor: "test", cas: 1 };
    expect(this.run("kv/batchWithGuests", [{ op, namespace: NAMESPACE, args }, failing])).toHaveProperty("code");
  }

  restartTwin() {
    const image = this.#twin.image();
    this.#twin[Symbol.dispose]();
    this.#twin = new Machine({ image });
  }

  expectSameState() {
    expect(this.#twin.hash()).toBe(this.hash());
  }

  rowsIn(...tables) {
    return tables.reduce((sum, table) => sum + this.store.get(`SELECT count(*) AS n FROM ${table}`).n, 0);
  }

  [Symbol.dispose]() {
    super[Symbol.dispose]();
    this.#twin[Symbol.dispose]();
  }
}
