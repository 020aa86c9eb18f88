/**
 * The Redis adapter: one session for each connection to the Redis port.
 *
 *   bytes → CommandParser → Interpreter → Pipeline → Batcher → Caller → the service, as a read or one log entry
 */
import type { Socket } from "bun";
import { LIMITS } from "../../limits.ts";
import type { Authenticator } from "../credentials.ts";
import type { Dispatcher } from "../dispatcher.ts";
import type { Activity } from "../fairness/activity.ts";
import { Shares } from "../fairness/shares.ts";
import { Batcher } from "./batcher.ts";
import { Caller } from "./caller.ts";
import { Client, type Surroundings } from "./client.ts";
import { errandsOf } from "./errands.ts";
import { OWN_COMMANDS } from "./interpreter.ts";
import { RespSession, type SessionParts } from "./session.ts";
import { type Budget, RespSocket } from "./socket.ts";

export interface RespOptions extends Pick<Surroundings, "connections" | "service" | "namespace" | "date"> {
  dispatcher: Dispatcher;
  authenticator: Pick<Authenticator, "stands">;
  activity: Pick<Activity, "isShared">;
  outflow: Budget;
  proposalTimeoutMs: number;
}

export class RespAdapter {
  readonly #options: RespOptions;
  readonly #around: Surroundings;
  readonly #parts: SessionParts;
  /** Oldest first. */
  readonly #sessions = new Set<RespSession>();
  #opened = 0;
  #isServing = true;

  constructor(options: RespOptions) {
    const { dispatcher, service, activity } = options;
    const caller = new Caller(dispatcher, errandsOf(service), options.proposalTimeoutMs);
    const commands = new Map([...OWN_COMMANDS.map((command) => [command.name, command] as const), ...service.commands]);
    this.#options = options;
    this.#around = {
      ...options,
      caller,
      commands,
      memory: new Shares(LIMITS.unparsedBytes),
      countSessions: () => this.size,
    };
    const batcher = new Batcher(caller, activity);
    this.#parts = { pacer: dispatcher.pacer, batcher };
  }

  get size(): number {
    return this.#sessions.size;
  }

  get isServing(): boolean {
    return this.#isServing;
  }

  /** Whether every command that has been taken has been answered. */
  get isIdle(): boolean {
    return this.#sessions.values().every((session) => session.isIdle);
  }

  open(socket: Socket<unknown>): RespSession {
    const client = new Client(++this.#opened, new RespSocket(socket, this.#options.outflow), this.#around);
    const session = new RespSession(client, this.#parts);
    this.#sessions.add(session);
    return session;
  }

  closed(session: RespSession): void {
    if (this.#sessions.delete(session)) session.closed();
  }

  /** Ends the oldest connection that has not said who it is, so that those cannot keep others out. */
  makeRoom(): boolean {
    const oldest = this.#sessions
      .values()
      .find((session) => !session.client.isAuthenticated && session.client.socket.open);
    oldest?.client.socket.drop();
    return oldest !== undefined;
  }

  /** A connection whose token has ended is signed out. Its commands on keys are refused before that, as each one runs. */
  sweep(elapsedMs: number): void {
    const standing = new Map<string, boolean>();
    for (const session of this.#sessions) {
      const { client } = session;
      const { credential } = client.lane;
      if (credential.type === "token" && session.isIdle) {
        const stands = standing.getOrInsertComputed(credential.id, () =>
          this.#options.authenticator.stands(credential),
        );
        if (!stands) client.signOut();
      }
      session.sweep(elapsedMs);
    }
  }

  closeAll(): void {
    this.#isServing = false;
    for (const { client } of this.#sessions) {
      client.socket.end();
      if (client.socket.open) client.socket.drop();
    }
  }
}
