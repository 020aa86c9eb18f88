/** A queue's tables against a plain list of messages, under seeded random commands. */
import { expect, test } from "bun:test";
import { SEED } from "../../fuzz/seeds.ts";
import { Random } from "../../support/random.ts";
import { named, signed, Twins } from "../collections/twins.ts";

const SETTINGS = { visibilityMs: 500, maxAttempts: 4, backoffMs: 100, maxMessages: null, source: null };

/** `holders` has, for each key, the message that its others wait for. */
class Model {
  messages = [];
  holders = new Map();
  lastId = 0;

  inState(state) {
    return this.messages.filter((message) => message.state === state);
  }

  /** Gives each key whose holder has gone to its oldest live message. */
  handOn() {
    const live = this.messages.filter(({ state }) => state !== "dead");
    for (const [key, holder] of this.holders) if (!live.includes(holder)) this.holders.delete(key);
    for (const message of live)
      if (message.key && !this.holders.has(message.key)) this.holders.set(message.key, message);
  }

  wait(message, delayMs, time) {
    Object.assign(message, { state: delayMs > 0 ? "delayed" : "ready", until: time + delayMs });
  }

  advance(time) {
    for (const message of this.messages.filter(({ state, until }) => state !== "dead" && until <= time)) {
      const isLast = message.state === "inFlight" && message.attempts >= SETTINGS.maxAttempts;
      Object.assign(message, isLast ? { state: "dead", receipt: null } : { state: "ready" });
    }
  }

  receive(count, nonce, time) {
    const free = this.inState("ready").filter((message) => !message.key || this.holders.get(message.key) === message);
    const taken = free.sort((a, b) => b.priority - a.priority || a.id - b.id).slice(0, count);
    for (const message of taken)
      Object.assign(message, {
        state: "inFlight",
        until: time + 500,
        attempts: message.attempts + 1,
        receipt: `${message.id}.${nonce}`,
      });
    return taken.map(({ id, attempts }) => [id, attempts]);
  }

  nack(message, time) {
    message.receipt = null;
    if (message.attempts >= SETTINGS.maxAttempts) message.state = "dead";
    else this.wait(message, 100 * 2 ** (message.attempts - 1), time);
  }

  redrive(message) {
    const holder = this.holders.get(message.key);
    Object.assign(message, { state: "ready", attempts: 0 });
    if (holder && (holder.state === "inFlight" || holder.id < message.id)) return;
    if (holder) holder.receipt = null;
    if (message.key) this.holders.set(message.key, message);
  }
}

test.each([0, 1, 2, 3].map((at) => 4 * SEED + at))("a queue gives out what a list would (seed %d)", (seed) => {
  using machine = new Twins();
  const random = new Random(seed);
  const model = new Model();
  const queue = named("q");
  const receipts = ["0.none"];
  const someReceipts = () => Array.from({ length: random.int(1, 4) }, () => random.pick(receipts.slice(-12)));
  const settle = (type, more, effect) => () => {
    const given = someReceipts();
    const stale = given.filter((receipt) => {
      const message = model.messages.find((each) => each.receipt === receipt);
      if (message) effect(message);
      return !message;
    });
    expect(machine.run(type, { ...queue, receipts: given, ...more })).toEqual({
      done: given.length - stale.length,
      stale,
    });
  };
  const someMessages = () =>
    Array.from({ length: random.int(1, 3) }, () => {
      const key = random.pick([null, "a", "b", "c"]);
      const value = JSON.stringify("é".repeat(random.pick([1, 2000])));
      return {
        key,
        payload: key ? `${value}\t"${key}"` : value,
        priority: random.int(-1, 1),
        delayMs: random.pick([0, 0, 300]),
      };
    });
  const actions = {
    send() {
      const messages = someMessages().map((message) => ({ ...message, id: ++model.lastId, attempts: 0 }));
      expect(machine.run("queue/send", { ...signed("q"), messages }).ids).toEqual(messages.map(({ id }) => id));
      for (const message of messages) model.wait(message, message.delayMs, machine.time);
      model.messages.push(...messages);
    },
    receive() {
      const [count, nonce] = [random.int(1, 5), `n${receipts.length}`];
      const { deliveries } = machine.run("queue/receive", { ...queue, count, nonce });
      expect(deliveries).toEqual(model.receive(count, nonce, machine.time));
      receipts.push(...deliveries.map(([id]) => `${id}.${nonce}`));
    },
    ack: settle("queue/ack", {}, (message) => model.messages.splice(model.messages.indexOf(message), 1)),
    nack: settle("queue/nack", {}, (message) => model.nack(message, machine.time)),
    extend: settle("queue/extend", { visibilityMs: 700 }, (message) =>
      Object.assign(message, { state: "inFlight", until: machine.time + 700 }),
    ),
    redrive() {
      const dead = model.inState("dead");
      expect(machine.run("queue/redrive", queue).count).toBe(dead.length);
      for (const message of dead) model.redrive(message);
    },
    purge() {
      const state = random.pick(["ready", "delayed", "inFlight", "dead"]);
      expect(machine.run("queue/purge", { ...queue, state }).count).toBe(model.inState(state).length);
      model.messages = model.messages.filter((message) => message.state !== state);
    },
    refuseSend: () => machine.refuse("send", { ...signed("q"), messages: someMessages() }),
    refuseAck: () => machine.refuse("ack", { ...queue, receipts: receipts.slice(-1) }),
    wait: () => (machine.time += 50 * random.int(1, 6)),
    restart: () => machine.restartTwin(),
  };
  const weights = {
    send: 8,
    receive: 24,
    ack: 8,
    nack: 12,
    extend: 4,
    redrive: 2,
    purge: 1,
    refuseSend: 2,
    refuseAck: 2,
    wait: 16,
    restart: 1,
  };
  machine.run("queue/put", { ...signed("q"), ...SETTINGS });
  for (let step = 0; step < 1200; step++) {
    actions[random.weighted(weights)]();
    machine.settle();
    model.advance(machine.time);
    model.handOn();
    const { queues, tenants } = machine.state;
    const counts = ["ready", "delayed", "inFlight", "dead"].map((state) => [state, model.inState(state).length]);
    expect(queues.describe(queues.catalog.find(queue), machine.time)).toMatchObject(Object.fromEntries(counts));
    const payloadBytes = model.messages.reduce((sum, { payload }) => sum + Buffer.byteLength(payload), 0);
    const errorBytes = machine.store.get("SELECT total(length(error)) AS n FROM queue_dead").n;
    expect(tenants.get("a").usage.bytes).toBe(payloadBytes + errorBytes + 1);
  }
  machine.expectSameState();
  machine.run("queue/delete", queue);
  machine.settle();
  expect(machine.rowsIn("queue_messages", "queue_dead", "queue_bodies", "queue_remains")).toBe(0);
});
