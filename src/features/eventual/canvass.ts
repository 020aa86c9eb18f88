/**
 * Puts a question to a majority of the voters. It shares a member with the majority that flushed any write before, so the
 * answers show that write or a newer one. An answer from a member that knows of a later epoch is not counted: the voters
 * may have changed.
 */
import type { Site } from "../../api/site.ts";
import { ApiError } from "../../errors.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { ANSWERS, type Answer, type Message, parsed, type Question } from "./messages.ts";
import type { Peer, Peers } from "./peers.ts";

const ASK_AGAIN_MS = 200;
/** Of the questions that are under way. Each counts for a little more than its size. */
const OPEN_BYTES = 8 * 1024 * 1024;
const QUESTION_BYTES = 512;

interface Open {
  message: Extract<Message, { type: "question" }>;
  bytes: number;
  askedAt: number;
  deadline: number;
  answers: Map<string, unknown>;
  resolve(answers: unknown[]): void;
  reject(error: ApiError): void;
}

function noMajority(cause: string): ApiError {
  return new ApiError("unavailable", `${cause} Retry, or read without consistency=quorum.`);
}

type Needs = Pick<Site, "clock" | "timeoutMs" | "random" | "send">;

export class Canvass {
  readonly #site: Needs;
  readonly #store: Pick<KvStore, "applied">;
  readonly #peers: Peers;
  readonly #open = new Map<number, Open>();
  #bytes = 0;
  /** It begins at random, so that an answer meant for an earlier process counts for nothing. */
  #id: number | undefined;

  constructor(site: Needs, store: Pick<KvStore, "applied">, peers: Peers) {
    this.#site = site;
    this.#store = store;
    this.#peers = peers;
  }

  /** Gives the others' answers. The caller adds this node's own. Only members that have applied `index` answer. */
  ask<About extends Question["about"]>(question: Question & { about: About }, index: number): Promise<Answer<About>[]> {
    if (this.#bytes >= OPEN_BYTES) throw new ApiError("overloaded", "Too many quorum reads are waiting. Slow down.");
    const { clock, timeoutMs, random } = this.#site;
    const id = (this.#id ?? Math.floor(random() * 2 ** 24) * 2 ** 24) + 1;
    const bytes = QUESTION_BYTES + JSON.stringify(question).length;
    const { promise, resolve, reject } = Promise.withResolvers<unknown[]>();
    const message = { type: "question" as const, id, index, question };
    const [askedAt, deadline] = [Number.NEGATIVE_INFINITY, clock.monotonic() + timeoutMs];
    const open = { message, bytes, askedAt, deadline, answers: new Map(), resolve, reject };
    this.#id = id;
    this.#bytes += bytes;
    this.#open.set(id, open);
    this.#pursue(open);
    return promise as Promise<Answer<About>[]>;
  }

  onAnswer(peer: Peer, { id, epoch, answer }: Extract<Message, { type: "answer" }>): void {
    const open = this.#open.get(id);
    if (!open || epoch > this.#store.applied.index) return;
    open.answers.set(peer.incarnation, parsed<unknown>(ANSWERS[open.message.question.about], answer));
    this.#pursue(open);
  }

  tick(): void {
    for (const open of this.#open.values()) this.#pursue(open);
  }

  stop(): void {
    for (const open of this.#open.values()) this.#end(open).reject(noMajority("The node is stopping."));
  }

  #pursue(open: Open): void {
    const [peers, now] = [this.#peers, this.#site.clock.monotonic()];
    const hasAnswered = (peer: Peer): boolean => open.answers.has(peer.incarnation);
    if (now > open.deadline) this.#end(open).reject(noMajority("A majority of the voters did not answer in time."));
    else if (peers.agree("quorum", true, hasAnswered)) this.#end(open).resolve([...open.answers.values()]);
    else if (!peers.agree("quorum", true, (peer) => hasAnswered(peer) || peers.isInReach(peer)))
      this.#end(open).reject(noMajority("A majority of the voters is not in reach."));
    else if (now - open.askedAt >= ASK_AGAIN_MS) {
      open.askedAt = now;
      for (const peer of peers.all.values())
        if (!hasAnswered(peer) && peers.isInReach(peer)) this.#site.send(peer.incarnation, open.message);
    }
  }

  #end(open: Open): Open {
    this.#open.delete(open.message.id);
    this.#bytes -= open.bytes;
    return open;
  }
}
