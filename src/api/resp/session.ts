/** One Redis connection: reads its commands in its tenant's turns, and no faster than they are answered and read. */
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { NO_TENANT } from "../fairness/activity.ts";
import type { Pacer } from "../fairness/pacer.ts";
import type { Batcher } from "./batcher.ts";
import { type Client, OWN_BYTES } from "./client.ts";
import { Interpreter } from "./interpreter.ts";
import { BrokenStream, CommandParser } from "./parser.ts";
import { Pipeline } from "./pipeline.ts";
import type { Argv } from "./service.ts";

/** Reading stops while this much has yet to be looked at. It is above the longest line. */
const UNREAD_BYTES = 2 * LIMITS.respInlineBytes;
const COMMANDS_PER_LOOK_AT_CLOCK = 32;
/** A web page can make a browser send HTTP to this port, with commands in the body. These lines come before that. */
const HTTP = /^(post|host:)$/i;

export interface SessionParts {
  pacer: Pick<Pacer, "run" | "later" | "hasTime">;
  batcher: Batcher;
}

export class RespSession {
  readonly client: Client;
  readonly #parts: SessionParts;
  readonly #parser: CommandParser;
  readonly #pipeline: Pipeline;
  readonly #interpreter: Interpreter;
  #isInLine = false;
  /** Every whole command that has come has been taken. */
  #isStarved = true;
  #hasSentAll = false;
  #silentMs = 0;
  #anonymousMs = 0;
  readonly #held = { tenant: NO_TENANT, bytes: 0 };

  constructor(client: Client, parts: SessionParts) {
    this.client = client;
    this.#parts = parts;
    this.#parser = new CommandParser(client);
    this.#pipeline = new Pipeline(client.socket, parts.batcher, this.#resume);
    this.#interpreter = new Interpreter(client, this.#pipeline);
  }

  get isIdle(): boolean {
    return this.#pipeline.isEmpty;
  }

  receive(chunk: Buffer): void {
    if (this.client.isQuitting) return;
    this.#silentMs = this.client.socket.stalledMs = 0;
    this.#isStarved = false;
    this.#parser.push(chunk);
    this.#resume();
    if (this.#isInLine) this.#throttle();
  }

  /** The client will send no more. It may still be reading. */
  ended(): void {
    this.#hasSentAll = true;
    this.#resume();
  }

  drained(): void {
    this.client.socket.drain();
    this.#resume();
  }

  closed(): void {
    this.client.socket.closed();
    this.client.signOut();
    this.#account();
  }

  /** Ends a connection that holds something of the node's and gets nowhere, and goes on with one that lacked room. */
  sweep(elapsedMs: number): void {
    const { socket } = this.client;
    const isMidway = this.#isStarved && this.#parser.isInCommand;
    this.#silentMs = isMidway ? this.#silentMs + elapsedMs : 0;
    this.#anonymousMs = this.client.isAuthenticated ? 0 : this.#anonymousMs + elapsedMs;
    const stalledMs = socket.unsentBytes > 0 ? socket.stalledMs : 0;
    if (Math.max(this.#silentMs, this.#anonymousMs, stalledMs) >= LIMITS.stalledClientMs) socket.drop();
    else if (!this.#isStarved || !this.isIdle) this.#resume();
  }

  /** Replies leave at once. Only new work waits for a turn. */
  readonly #resume = (): void => {
    if (!this.client.socket.open) return;
    this.#pipeline.deliver();
    if (this.#isInLine || this.#isStarved) {
      this.#carryOn();
      return;
    }
    this.#isInLine = true;
    void this.#parts.pacer.run(this.client.tenant, this.#work);
    if (this.#isInLine) this.client.socket.flush();
  };

  readonly #work = (): void => {
    const { socket } = this.client;
    const { pacer } = this.#parts;
    this.#isInLine = false;
    for (let count = 1; !this.#isStarved && this.#pipeline.takesMore && socket.open && socket.hasRoom; count++) {
      this.#takeNext();
      if (count % COMMANDS_PER_LOOK_AT_CLOCK !== 0 && !this.isIdle) continue;
      if (this.#isStarved || pacer.hasTime) continue;
      this.#isInLine = true;
      pacer.later(this.client.tenant, this.#work);
      break;
    }
    if (socket.open) this.#carryOn();
  };

  #takeNext(): void {
    const { client } = this;
    try {
      const next = this.#parser.next();
      if (next instanceof ApiError) this.#interpreter.refuse(next);
      else if (next && !client.isAuthenticated && HTTP.test(next[0] as string)) client.socket.drop();
      else if (next) this.#interpreter.take(next as Argv, this.#parser.commandBytes);
      this.#isStarved = !next || client.isQuitting || this.#parser.unreadBytes === 0;
    } catch (error) {
      if (!(error instanceof BrokenStream)) throw error;
      this.#interpreter.refuse(error);
      client.isQuitting = this.#isStarved = true;
    }
  }

  #carryOn(): void {
    const { socket, isQuitting } = this.client;
    this.#pipeline.advance();
    socket.flush();
    if (this.isIdle && this.#isStarved && (isQuitting || this.#hasSentAll)) socket.end();
    else if (!this.client.isAuthenticated && this.isIdle && socket.unsentBytes > OWN_BYTES) socket.drop();
    else this.#throttle();
  }

  #throttle(): void {
    this.client.socket.pause(!this.#isStarved && this.#parser.unreadBytes > UNREAD_BYTES);
    this.#account();
  }

  /** Only what `mayHold` was asked about counts, so that one tenant's connections cannot take the others' share. */
  #account(): void {
    const { socket, transaction, around, tenant } = this.client;
    const beyond = (bytes: number): number => (socket.open ? Math.max(0, bytes - OWN_BYTES) : 0);
    const bytes = beyond(this.#parser.heldBytes) + beyond(transaction.bytes) + beyond(this.#pipeline.excessBytes);
    const held = this.#held;
    if (bytes === 0 && held.bytes === 0) return;
    around.memory.add(held.tenant, -held.bytes);
    [held.tenant, held.bytes] = [tenant, bytes];
    around.memory.add(tenant, bytes);
  }
}
