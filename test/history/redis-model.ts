/** The sequential specification of the Redis commands that the fault runs send. */
import type { Address, Change, Execution, RedisCommand, RedisReply, RedisRequest, State } from "./types.ts";

/** The keys as one request sees them, with its own changes. */
class Draft {
  readonly changes: Change[] = [];
  readonly #actor: string;
  readonly #namespace: string;
  readonly #state: State;

  constructor(actor: string, namespace: string, state: State) {
    this.#actor = actor;
    this.#namespace = namespace;
    this.#state = state;
  }

  get(key: string): string | null {
    const latest = this.#latest(key);
    return latest?.op === "set" ? String(latest.value) : null;
  }

  change(op: "set" | "delete", key: string, value: unknown): void {
    const next = { version: (this.#latest(key)?.version ?? 0) + 1, seq: this.#state.seq + this.changes.length + 1 };
    this.changes.push({ namespace: this.#namespace, key, value, ...next, op, actor: this.#actor });
  }

  #latest(key: string): Change | undefined {
    return this.changes.findLast((made) => made.key === key) ?? this.#state.latest({ namespace: this.#namespace, key });
  }
}

export function executeRedis(actor: string, { namespace, commands, watched }: RedisRequest, state: State): Execution {
  const draft = new Draft(actor, namespace, state);
  const isAborted = watched !== undefined && draft.get(watched.key) !== watched.value;
  const replies = isAborted ? null : commands.map((command) => run(command, draft));
  return { answer: { type: "replied", replies }, changes: draft.changes };
}

function run(command: RedisCommand, draft: Draft): RedisReply {
  switch (command[0]) {
    case "GET":
      return draft.get(command[1]);
    case "MGET":
      return command.slice(1).map((key) => draft.get(key));
    case "SET": {
      const [, key, value, option, expected] = command;
      const old = draft.get(key);
      if (option === (old === null ? "XX" : "NX") || (option === "IFEQ" && old !== expected)) return null;
      draft.change("set", key, value);
      return option === "GET" ? old : "OK";
    }
    case "DEL":
      if (draft.get(command[1]) === null) return 0;
      draft.change("delete", command[1], null);
      return 1;
    case "INCR":
    case "INCRBY": {
      const sum = Number(draft.get(command[1])) + Number(command[2] ?? 1);
      draft.change("set", command[1], sum);
      return sum;
    }
  }
}

export function redisAddresses({ namespace, commands, watched }: RedisRequest): Address[] {
  const keys = commands.flatMap((command) => (command[0] === "MGET" ? command.slice(1) : [command[1]]));
  return [...keys, ...(watched ? [watched.key] : [])].map((key) => ({ namespace, key }));
}

export function redisWrites({ commands }: RedisRequest): boolean {
  return commands.some(([name]) => name !== "GET" && name !== "MGET");
}

/** Whether the replies say that a key was changed. */
export function redisClaimsChange({ commands }: RedisRequest, replies: RedisReply[] | null): boolean {
  if (replies === null) return false;
  return commands.some(([name, , , option], at) => {
    if (name === "SET") return option === "GET" || replies[at] !== null;
    return name === "DEL" ? replies[at] !== 0 : name === "INCR" || name === "INCRBY";
  });
}
