/** What a connection has said of itself: who it is, where it works, and what it has begun. */
import { ApiError } from "../../errors.ts";
import { namespaceProblem, tenantRoot } from "../../namespace/grammar.ts";
import { ANONYMOUS, type Credential, tokenOf } from "../credentials.ts";
import type { Dispatcher } from "../dispatcher.ts";
import { NO_TENANT } from "../fairness/activity.ts";
import type { Connections } from "../fairness/connections.ts";
import type { Shares } from "../fairness/shares.ts";
import { type Bytes, bytesOfText, textOf } from "./bytes.ts";
import type { Caller } from "./caller.ts";
import { type Lane, laneOf } from "./lane.ts";
import { type Protocol, RedisError } from "./replies.ts";
import type { RedisService, Signature } from "./service.ts";
import type { RespSocket } from "./socket.ts";
import { PendingTransaction } from "./transaction.ts";

export const DATABASES = 16;
/** A command or a transaction may be this large whatever other connections hold. */
export const OWN_BYTES = 64 * 1024;

/** What all of a node's Redis connections share. */
export interface Surroundings {
  dispatcher: Pick<Dispatcher, "authenticate" | "explain" | "isSharded">;
  connections: Pick<Connections, "requireRoom" | "count" | "countOf">;
  /** The node's memory for what is larger than that. */
  memory: Shares;
  service: RedisService;
  caller: Caller;
  /** The adapter's own commands, and the service's. */
  commands: ReadonlyMap<string, Signature>;
  /** For a key that names none. */
  namespace: string;
  /** The cluster's date, as far as this node knows it. */
  date(): number;
  countSessions(): number;
}

export class Client {
  readonly id: number;
  readonly socket: RespSocket;
  readonly around: Surroundings;
  readonly connectedAt = performance.now();
  readonly transaction = new PendingTransaction((bytes) => this.mayHold(bytes));
  labels = { name: "", "lib-name": "", "lib-ver": "" };
  /** It has asked to leave. */
  isQuitting = false;
  #credential: Credential = ANONYMOUS;
  #home: string;
  #database = 0;
  /** By namespace, the keys that its tenant's shard last said it has. */
  #counted: Map<string, number | undefined> | undefined;
  #lane: Lane;

  constructor(id: number, socket: RespSocket, around: Surroundings) {
    this.id = id;
    this.socket = socket;
    this.around = around;
    this.#home = around.namespace;
    this.#lane = laneOf(ANONYMOUS, this.#home, 2);
  }

  get isAuthenticated(): boolean {
    return this.#credential.type !== "anonymous";
  }

  get lane(): Lane {
    return this.#lane;
  }

  get database(): number {
    return this.#database;
  }

  get protocol(): Protocol {
    return this.#lane.protocol;
  }

  set protocol(protocol: Protocol) {
    this.#lane = this.laneIn(this.#database, protocol);
  }

  /** Whose turns and memory it takes. */
  get tenant(): string {
    return this.isAuthenticated ? this.#lane.tenant : NO_TENANT;
  }

  mayHold(bytes: number): boolean {
    return bytes <= OWN_BYTES || this.around.memory.hasRoom(this.tenant);
  }

  select(database: number): void {
    this.#database = database;
    this.#lane = this.laneIn(database);
  }

  laneIn(database: number, protocol = this.protocol): Lane {
    return laneOf(this.#credential, database === 0 ? this.#home : `${this.#home}/db${database}`, protocol);
  }

  keysIn(namespace: string): number {
    return this.around.dispatcher.isSharded
      ? (this.#counted?.get(namespace) ?? 0)
      : this.around.service.countKeys(namespace);
  }

  /** Brings `keysIn` up to date. If the shard does not answer, the counts stay as they were. */
  async countKeys(): Promise<void> {
    const { caller, dispatcher } = this.around;
    if (!dispatcher.isSharded || this.#lane.refusals.read) return;
    const namespaces = Array.from({ length: DATABASES }, (_, database) => this.laneIn(database).namespace);
    const counting: Promise<number[]> = caller.read(this.#lane, 1, caller.errands.count, {
      namespace: this.#home,
      namespaces,
    });
    const counts = await counting.catch(() => undefined);
    if (counts) this.#counted = new Map(namespaces.map((namespace, at) => [namespace, counts[at]]));
  }

  /** `user` is a namespace, or "default". If this throws, the connection stays who it was. */
  async signIn(user: Bytes, secret: Bytes): Promise<void> {
    const { connections } = this.around;
    const credential = await this.#identify(secret);
    const token = tokenOf(credential);
    const usual = token ? `${tenantRoot(token.tenant)}/redis` : this.around.namespace;
    const home = user === "default" ? usual : (textOf(user) ?? "");
    const problem = namespaceProblem(home);
    if (problem) throw new RedisError(`WRONGPASS the user is "default" or a namespace, and that ${problem}.`);
    const refusal = laneOf(credential, home, this.protocol).refusals.read;
    if (refusal) throw new RedisError(`WRONGPASS ${bytesOfText(refusal.message)} Give a namespace as the user.`);
    if (token?.tenant !== tokenOf(this.#credential)?.tenant) connections.requireRoom(credential);
    if (this.socket.open) this.#become(credential, home);
  }

  signOut(): void {
    this.#become(ANONYMOUS, this.around.namespace);
  }

  async #identify(secret: Bytes): Promise<Credential> {
    try {
      return await this.around.dispatcher.authenticate(secret);
    } catch (error) {
      if (!(error instanceof ApiError) || error.code !== "unauthorized") throw error;
      throw new RedisError("WRONGPASS invalid username-password pair or user is disabled.");
    }
  }

  #become(credential: Credential, home: string): void {
    const { connections } = this.around;
    const before = this.#lane.id;
    connections.count(this.#credential, -1);
    connections.count(credential, 1);
    [this.#credential, this.#home] = [credential, home];
    this.socket.tenant = tokenOf(credential)?.tenant ?? NO_TENANT;
    this.select(this.#database);
    if (this.#lane.id !== before) this.transaction.disown();
  }
}
